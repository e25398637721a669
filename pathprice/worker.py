"""For `dask worker --preload pathprice.worker`."""

from service.worker import dask_setup

__all__ = ["dask_setup"]
