"""Moved."""

from lifefolio.core.kernels.compiled import copy_through as copy_through
from lifefolio.core.kernels.compiled import finish_writes as finish_writes
