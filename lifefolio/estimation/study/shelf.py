"""The shipped studies. Listing them imports no estimator."""

from pathlib import Path

SHIPPED = Path(__file__).parent / "shipped"


def shipped_studies() -> dict[str, Path]:
    """Return the file of each shipped study by name. Its first line describes it."""
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
