"""Published figures and tables, computed again and set beside the printed ones.

`papers` lists the papers, and each has a subpackage with `replicate(options)`. That reads the
user's data with `folder`, draws figures with `charts`, and gathers its findings in a `result`.
"""
