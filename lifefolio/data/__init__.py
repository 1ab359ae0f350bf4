"""Tables in and out. A file that could mean two things is refused or warned of, never guessed.

`reader` takes a file through these steps: `formats` recognises it and reads the binary kinds, with
`packages` for Stata, SAS and SPSS. `delimited` splits text into cells, and `code_pages` doubts its
encoding. `layout` finds the table among titles and notes, with `headers` and `totals`. `columns`
names and types its columns, with `cells`, `dates` and `identifiers`, and `codes` blanks what stands
for no answer. `options` has what the user can set and what is logged. `french` reads Kenneth
French's files, and `table_writer` writes tables.
"""

from lifefolio.data.columns import find_column, normal_name
from lifefolio.data.options import ReadOptions
from lifefolio.data.reader import read_table

__all__ = ["ReadOptions", "find_column", "normal_name", "read_table"]
