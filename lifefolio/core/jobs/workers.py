"""Moved."""

from lifefolio.core.jobs.parallel import dask_executor as dask_executor
from lifefolio.core.jobs.parallel import process_pool as process_pool
