"""Groups of ages, as the user asks for them and as the data fill them."""

import math
from dataclasses import dataclass

import numpy as np

from lifefolio.core.arrays import Floats, Integers, finite_numbers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.estimation.indirect.auxiliary import Auxiliary, Label

Spans = list[list[float]]
"""The youngest and the oldest age that the data have in each group."""

_SLACK = 1e-5  # ages are rounded to six places


@dataclass(frozen=True)
class ByAge(Auxiliary):
    """Groups of `width` years from `first_age` to `last_age`, or groups between `edges`."""

    width: int | None = None
    first_age: float | None = None
    last_age: float | None = None
    edges: tuple[float, ...] | None = None
    """Each group's first age, and then the first age that is left out."""

    def __post_init__(self) -> None:
        if self.width is not None:
            object.__setattr__(self, "width", whole_number("width", self.width, 1))
        for name in ("first_age", "last_age"):
            if (given := getattr(self, name)) is not None:
                if (age := finite_numbers(name, given)).size != 1:
                    raise InputError(f"{name} is {given!r:.60}, but must be one age.")
                object.__setattr__(self, name, float(age[0]))
        if self.edges is not None:
            edges = finite_numbers("edges", self.edges)
            if edges.size < 2 or (np.diff(edges) <= 0).any():
                raise InputError(
                    f"edges is {self.edges!r:.60}, but must rise, such as [20, 35, 50, 80]."
                )
            if (self.width, self.first_age, self.last_age) != (None, None, None):
                raise InputError("edges sets all groups. Leave out width, first_age and last_age.")
            object.__setattr__(self, "edges", tuple(edges.tolist()))
        if self.age_range()[0] > self.age_range()[1]:
            raise InputError(f"first_age is {self.first_age:g}, above last_age, {self.last_age:g}.")

    def age_range(self) -> tuple[float, float]:
        if self.edges is not None:
            return self.edges[0] - _SLACK, self.edges[-1] - _SLACK
        first = -math.inf if self.first_age is None else self.first_age
        last = math.inf if self.last_age is None else self.last_age
        return first - _SLACK, last + _SLACK

    def spans(self, ages: Floats, usual_width: float | None, most_groups: int = 20) -> Spans:
        """Group `ages`. Without any width, they make one group."""
        low, high = self.age_range()
        ages = np.unique(ages.round(6))
        inside = ages[(ages >= low) & (ages <= high)]
        if not inside.size:
            raise InputError(
                f"data: column age runs from {ages[0]:g} to {ages[-1]:g}, outside {self}."
            )
        years = inside - (inside[0] if self.first_age is None else self.first_age)
        if self.edges is not None:
            groups = np.searchsorted(self.edges, inside + _SLACK).astype(float)
        elif self.width or usual_width is None:
            groups = (years + _SLACK) // (self.width or math.inf)
        else:
            width = usual_width * (math.floor(years[-1] / (usual_width * most_groups)) + 1)
            groups = (years + _SLACK) // width
        parts = np.split(inside, np.flatnonzero(np.diff(groups)) + 1)
        return [[float(part[0]), float(part[-1])] for part in parts]


def groups_of(ages: Floats, spans: Spans) -> Integers:
    """Return each age's group, or one past the last group for an age in none."""
    lows, highs = np.transpose(spans)
    groups = np.searchsorted(highs + _SLACK, ages)
    return np.where(ages >= np.append(lows, 0)[groups] - _SLACK, groups, len(spans))


def labels_of(profiles: tuple[str, ...], spans: Spans) -> list[Label]:
    """Name each profile's statistic in each group."""
    return [
        Label(f"{name} {low:g}" + (f"-{high:g}" if high > low else ""), name, (low + high) / 2)
        for name in profiles
        for low, high in spans
    ]
