"""Moved."""

from lifefolio.core.jobs.threads import one_blas_thread as one_blas_thread
from lifefolio.core.jobs.threads import single_blas as single_blas
