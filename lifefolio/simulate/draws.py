"""Random numbers that do not depend on any parameter, in blocks of households."""

import copy
from enum import IntEnum

import numpy as np

from lifefolio.core.arrays import Flags, Floats, Integers, read_only
from lifefolio.core.errors import whole_number
from lifefolio.core.kernels.normals import standard_normals
from lifefolio.core.streams import Purpose, checked_seed, stream

BLOCK = 512
"""Households that share a stream. It is part of every seeded result, so it never changes."""


class Shock(IntEnum):
    """Each shock has its own stream, so that switching one on leaves the others as they were."""

    DEATH = 0
    RETURN = 1
    COMMON_RETURN = 2
    PERMANENT = 3
    TRANSITORY = 4
    DISASTER = 5
    STATE = 6
    WEALTH = 7
    TYPE = 8
    CRASH = 9
    COMMON_CRASH = 10
    FACTOR = 11
    COMMON_FACTOR = 12

    @property
    def is_common(self) -> bool:
        """Whether all households share one draw."""
        return self.name.startswith("COMMON")


class Draws:
    """The random numbers of some households. With `keep`, each is drawn once and reused."""

    def __init__(
        self,
        seed: int | None,
        households: int,
        purpose: Purpose = Purpose.SIMULATION,
        keep: bool = False,
    ) -> None:
        self.seed = checked_seed(seed)
        self.households = whole_number("households", households, 1)
        self.purpose = purpose
        self._kept: dict[tuple[Shock, int, int, bool], Floats] | None = {} if keep else None

    @property
    def blocks(self) -> range:
        """The numbers of the blocks."""
        return range(-(-self.households // BLOCK))

    def members(self, block: int) -> slice:
        """Return the households of a block."""
        return slice(block * BLOCK, min((block + 1) * BLOCK, self.households))

    def draw(self, shock: Shock, block: int, periods: int, normal: bool) -> Floats:
        """Return a block's standard normals or uniforms, by household and period."""
        key = (shock, block, periods, normal)
        if self._kept is not None and key in self._kept:
            return self._kept[key]
        members = self.members(block)
        shape = (members.stop - members.start, periods)
        if shock.is_common:
            block, shape = 0, (1, periods)
        generator = stream(self.seed, self.purpose, int(shock), block)
        numbers = standard_normals(generator, shape) if normal else generator.random(shape)
        if self._kept is not None:
            self._kept[key] = read_only(numbers)
        return numbers


class Group:
    """Some households of one block, such as those of one type, and their draws."""

    def __init__(self, draws: Draws, block: int) -> None:
        members = draws.members(block)
        self.population = draws.households
        self.households = np.arange(members.start, members.stop)
        self._draws, self._block = draws, block
        self._rows: Integers | None = None
        self._drawn: dict[tuple[Shock, int, bool], Floats] = {}  # shared with the block's parts

    def part(self, chosen: Flags) -> "Group":
        """Return the group of some of a whole block's households."""
        part = copy.copy(self)
        part.households, part._rows = self.households[chosen], np.flatnonzero(chosen)
        return part

    def normals(self, shock: Shock, periods: int) -> Floats:
        """Return standard normals by household and period."""
        return self._draw(shock, periods, normal=True)

    def uniforms(self, shock: Shock, periods: int) -> Floats:
        """Return uniforms on [0, 1) by household and period."""
        return self._draw(shock, periods, normal=False)

    def _draw(self, shock: Shock, periods: int, normal: bool) -> Floats:
        if self._rows is None:
            return self._draws.draw(shock, self._block, periods, normal)
        key = (shock, periods, normal)
        if key not in self._drawn:
            self._drawn[key] = self._draws.draw(shock, self._block, periods, normal)
        return self._drawn[key] if shock.is_common else self._drawn[key][self._rows]


def pick(probabilities: Floats, uniforms: Floats) -> np.ndarray:
    """Return the index of the outcome that each uniform falls on."""
    return np.searchsorted(np.cumsum(probabilities)[:-1], uniforms, side="right")
