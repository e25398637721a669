"""For `dask worker --preload pathprice.worker`."""

from service.operations.worker import dask_setup

__all__ = ["dask_setup"]
