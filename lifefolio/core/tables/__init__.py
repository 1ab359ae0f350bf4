"""The one way that data comes in: `read_table`, its options, and the names it gives columns."""

from lifefolio.core.tables.names import find_column, normal_name
from lifefolio.core.tables.options import ReadOptions
from lifefolio.core.tables.reader import read_table

__all__ = ["ReadOptions", "find_column", "normal_name", "read_table"]
