"""The distributions that turn an index into a chance. Both are symmetric about zero."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtr

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.arguments import one_of


class Link(ABC):
    """A cdf F."""

    name: str

    @abstractmethod
    def cdf(self, index: Floats) -> Floats:
        """Return F."""

    @abstractmethod
    def log_cdf(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        """Return log F and its first two derivatives, which hold far into the tails."""

    def pdf(self, index: Floats) -> Floats:
        """Return the derivative of F."""
        value, slope, _ = self.log_cdf(index)
        return np.exp(value) * slope


class _Probit(Link):
    name = "probit"

    def cdf(self, index: Floats) -> Floats:
        return np.asarray(ndtr(index))

    def log_cdf(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        value = log_ndtr(index)
        slope = np.exp(-index * index / 2 - value) / math.sqrt(2 * math.pi)
        return value, slope, -slope * (slope + index)


class _Logit(Link):
    name = "logit"

    def cdf(self, index: Floats) -> Floats:
        return np.asarray(expit(index))

    def log_cdf(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        slope = expit(-index)
        return log_expit(index), slope, -slope * expit(index)


LINKS = {link.name: link for link in (_Probit(), _Logit())}


def link_named(name: object) -> Link:
    """Return the link that a user asked for."""
    return LINKS[one_of("link", name, LINKS)]
