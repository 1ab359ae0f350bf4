"""Finite differences whose steps follow the function, and so not the parameters' units."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError

_CHANGE = 1e-5  # the relative change in the function at which rounding and curvature balance
_TRIES = 8

Stencil = list[tuple[float, Floats, Floats]]  # weight, point, value: Σ weight × value is the slope


@dataclass(eq=False)
class Differences:
    """Differences of a function whose value is a table. Each call starts from the last's steps."""

    function: Callable[[Floats], Floats]
    names: Sequence[str]
    lower: Floats
    upper: Floats
    steps: dict[int, float] = field(default_factory=dict)

    def stencils(self, point: Floats, value: Floats) -> Iterator[Stencil]:
        """Yield a second-order stencil for each parameter, inside the bounds."""
        sizes = _lengths(value)
        for place in range(len(point)):
            yield self._tuned(point, value, sizes, place)

    def _tuned(self, point: Floats, value: Floats, sizes: Floats, place: int) -> Stencil:
        least, most = 1e-11 * abs(point[place]), (self.upper[place] - self.lower[place]) / 4
        step = min(max(self.steps.get(place, _CHANGE * (abs(point[place]) or 1)), least), most)
        found = None
        for _ in range(_TRIES):
            stencil = self._stencil(point, value, place, step)
            if stencil is None:
                most = step = step / 100
                continue
            found, self.steps[place] = stencil, step
            moves = _lengths(stencil[0][2] - value)[sizes > 0] / sizes[sizes > 0]
            change = moves.max() if moves.size else _CHANGE
            factor = np.clip(_CHANGE / change, 1e-6, 1e6) if change > 0 else 1e3
            # A step far beyond the parameter's size that still moves nothing will find nothing.
            idle = change == 0 and step >= 0.009 * abs(point[place]) > 0
            better = min(max(step * factor, least), most)
            if (idle and step > 1) or 0.05 < better / step < 5:
                break
            step = better
        if found is None:
            raise InputError(
                f"There is no slope in {self.names[place]} at {point[place]:.6g}: the function "
                "is not finite on either side. Give bounds, or another start."
            )
        return found

    def _stencil(self, point: Floats, value: Floats, place: int, step: float) -> Stencil | None:
        def moved(distance: float) -> tuple[Floats, Floats] | None:
            other = point.copy()
            other[place] += distance
            if not self.lower[place] <= other[place] <= self.upper[place]:
                return None
            there = self.function(other)
            return (other, there) if np.isfinite(there).all() else None

        step = (point[place] + step) - point[place]  # a step that floating point takes exactly
        if step == 0:
            return None
        above, below = moved(step), moved(-step)
        if above and below:
            return [(0.5 / step, *above), (-0.5 / step, *below)]
        near, step = (above, step) if above else (below, -step)
        if near and (far := moved(2 * step)):
            return [(2 / step, *near), (-0.5 / step, *far), (-1.5 / step, point, value)]
        return None


def _lengths(table: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->j", table, table))
    return lengths
