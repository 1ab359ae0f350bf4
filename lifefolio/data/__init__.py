"""Tables in and out. A file that could mean two things is refused or warned of, never guessed.

`reader` takes a file through these steps: `formats` recognises it and reads the binary kinds,
`delimited` splits text into cells, `layout` finds the table among titles and notes, and `columns`
names and types its columns, with `cells` and `dates` for single cells. `options` has what the user
can set and what is logged. `french` reads Kenneth French's files, and `table_writer` writes tables.
"""

from lifefolio.data.columns import find_column, normal_name
from lifefolio.data.options import ReadOptions
from lifefolio.data.reader import read_table

__all__ = ["ReadOptions", "find_column", "normal_name", "read_table"]
