"""The shipped studies. Listing them imports no estimator."""

from pathlib import Path

from lifefolio.core.settings import shipped_files

SHIPPED = Path(__file__).parent / "shipped"


def shipped_studies() -> dict[str, Path]:
    """Return the file of each shipped study by name."""
    return shipped_files(SHIPPED)
