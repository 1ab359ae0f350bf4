"""The probability of ownership in given rows, as a function of the parameters."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from lifefolio.core.arrays import Floats
from lifefolio.estimation.regression.binary.likelihood import index_and_gradients


@dataclass(frozen=True, eq=False)
class Chances:
    """The terms x and z of some rows. A `point` is β followed by λ."""

    design: Floats
    variance: Floats

    def at(self, point: Floats) -> Floats:
        """Return each row's probability, Φ(x'β / exp(z'λ))."""
        terms = self.design.shape[1]
        scale = np.exp(-np.clip(self.variance @ point[terms:], -30, 30))
        return np.asarray(ndtr(self.design @ point[:terms] * scale))

    def slopes(self, point: Floats) -> Floats:
        """Return the derivatives of `at`, as rows by parameters."""
        index, gradients = index_and_gradients(self.design, self.variance, point)
        return gradients * _density(index)[:, None]


def _density(index: Floats) -> Floats:
    return np.exp(-index * index / 2) / math.sqrt(2 * math.pi)
