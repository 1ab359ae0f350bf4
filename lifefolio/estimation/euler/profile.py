"""The moment conditions as a function of risk aversion, with each value computed once."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.euler.conditions import Conditions, Local
from lifefolio.estimation.euler.kernels import Factors

# At γ = 0 with a constant bond return, the bond's moments are 0/0. Their limit is well defined.
_NEARLY_ZERO = 1e-6


class Profile:
    """Discount factors in their conditions. `ownership=False` skips the costly slopes."""

    def __init__(self, factors: Factors, conditions: Conditions) -> None:
        self.factors, self.conditions = factors, conditions
        self._known: dict[float, Local] = {}

    def prepare(self, grid: Floats, ownership: bool = True) -> None:
        """Compute the factors on a whole grid, which reads the panel only once."""
        known, ownership = self._known, ownership and self.conditions.has_ownership
        new = [at for at in grid if at not in known or (ownership and not known[at].has_slopes)]
        if new:
            points = np.where(np.abs(new) > _NEARLY_ZERO, new, _NEARLY_ZERO)
            for at, logs in zip(new, self.factors.at(points, ownership), strict=True):
                known[at] = Local(self.conditions, logs)

    def at(self, risk_aversion: float, ownership: bool = True) -> Local:
        """Return the moments at one risk aversion."""
        self.prepare(np.array([risk_aversion]), ownership)
        return self._known[risk_aversion]
