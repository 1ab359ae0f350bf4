"""Moved."""

from lifefolio.replications.result import Finding as Finding
from lifefolio.replications.result import claim as claim
from lifefolio.replications.result import number as number
