"""The size and the truth of what is simulated, and the paper's choices."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's, but for the two true parameters."""

    households: int = 41_530  # leaves the paper's 463,112 growth rates after its filter
    periods: int = 200
    risk_aversion: float = 3.0
    discount_factor: float = 0.99
    seed: int = 1
    threshold: float = 0.0  # the assets above which a household is a holder
    leads_and_lags: tuple[str, ...] = ("over_64",)
    trim: float = 0.01
    instrument_sets: tuple[int, ...] = (1, 2, 3, 4)
