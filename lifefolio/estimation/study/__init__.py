"""Study files: an estimate written down in TOML, from the data file to the method.

study_file    `Study`, with the keys that every file has; loading and running one
roles         the file's own column behind each role, for the result's notes
methods       one record for each method: its class, its output files and its report
indirect      the keys of indirect inference
regressions   those of the methods that take a formula
panels        those of earnings processes, portfolio rules and limited participation
euler         those of the Euler equations
shipped/      the studies that come with the package, which are listed without loading a method
"""

from pathlib import Path

from lifefolio.core.settings import shipped_files

SHIPPED = Path(__file__).parent / "shipped"


def shipped_studies() -> dict[str, Path]:
    """Return the file of each shipped study by name."""
    return shipped_files(SHIPPED)
