"""The size of what is simulated, and the two facts that the data files do not hold."""

from dataclasses import dataclass

PORTFOLIO_FILES = {
    "Size/BM": "25_Portfolios_5x5",
    "REV": "10_Portfolios_Prior_60_13",
    "Size/INV": "25_Portfolios_ME_INV_5x5",
    "Size/OP": "25_Portfolios_ME_OP_5x5",
    "IND": "10_Industry_Portfolios",
}
"""In the order of the appendix's tables."""


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's sizes."""

    households: int = 179_964  # of a simulated panel
    quarters: tuple[str, str] = ("1984Q1", "2017Q1")  # first and last, unless a panel sets them
    portfolio_sets: tuple[str, ...] = tuple(PORTFOLIO_FILES)
    pricing_bootstrap: int = 1_000
    labour_share_base: float = 0.565  # the share at which an index of it is 100
    cex_prices: float = 1.375  # consumer prices of 2014 over those of 2000
    seed: int = 1
