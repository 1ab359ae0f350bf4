"""Moved."""

from lifefolio.data.columns import column_names as column_names
from lifefolio.data.columns import find_column as find_column
from lifefolio.data.columns import normal_name as normal_name
