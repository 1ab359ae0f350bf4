"""The one kind of result that every test of a hypothesis returns."""

from typing import NamedTuple

from scipy.special import chdtrc

from lifefolio.estimation.base import display


class HypothesisTest(NamedTuple):
    """A small `p_value` rejects. It is None if there is nothing to test."""

    statistic: float
    degrees_of_freedom: int
    p_value: float | None

    def __str__(self) -> str:
        if self.p_value is None:
            return f"{self.statistic:.3f} (just identified, so no test)"
        degrees = f"{self.degrees_of_freedom} degree{'s' * (self.degrees_of_freedom != 1)}"
        chance = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        return f"{self.statistic:.3f} on {degrees} of freedom, {chance}"

    def _repr_html_(self) -> str:
        return display.as_html(f"Test statistic {self}")


def chi_square_test(statistic: float, degrees: int) -> HypothesisTest:
    """Refer a statistic to the χ² distribution."""
    p_value = float(chdtrc(degrees, statistic)) if degrees else None
    return HypothesisTest(float(statistic), degrees, p_value)
