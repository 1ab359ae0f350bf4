"""The one way that data comes in: `read_table`, its options, and the names it gives columns."""

from lifefolio.data.names import find_column, normal_name
from lifefolio.data.options import ReadOptions
from lifefolio.data.reader import read_table

__all__ = ["ReadOptions", "find_column", "normal_name", "read_table"]
