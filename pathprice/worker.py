"""For `dask worker --preload pathprice.worker`."""

from pathprice.service.operations.worker import dask_setup

__all__ = ["dask_setup"]
