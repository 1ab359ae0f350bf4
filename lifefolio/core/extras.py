"""Moved."""

from lifefolio.core.installation import EXTRAS as EXTRAS
from lifefolio.core.installation import optional_module as optional_module
from lifefolio.core.installation import package_version as package_version
