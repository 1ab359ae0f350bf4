"""Indirect inference: the parameters at which a simulated panel looks like the data.

`estimator` searches, and `inference` gives the errors and diagnostics. `summarise` turns a checked
`table` into a `summary`, and `simulator` gives the model's statistics. `panels` lets both be read
alike, and `resampling` gives the noise of each.
`auxiliary` defines a set of statistics, such as those of `profiles`, `regression` and `quantiles`.
"""
