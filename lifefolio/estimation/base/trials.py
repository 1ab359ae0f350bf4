"""The points that a search tries. A place runs from 0 at each lower bound to 1 at each upper."""

from collections.abc import Callable, Iterable

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.bounds import Bounds

Outcome = Floats | str
"""The statistics at a point, or the reason why it has none."""
Batch = Callable[[list[dict[str, float]], str], list[Outcome]]
"""Returns the outcomes of some points, given the name of the stage. It must be deterministic."""


class Trials:
    """The distance |whitener @ (statistics − target)|² at places, each computed once.

    `unit` is the distance of one statistic that is one standard error off.
    """

    def __init__(
        self, batch: Batch, target: Floats, whitener: Floats, bounds: Bounds, unit: float = 1.0
    ) -> None:
        self.target, self.whitener, self.bounds, self.unit = target, whitener, bounds, unit
        self.stage = ""
        self.failures: list[str] = []
        self._batch = batch
        self._seen: dict[bytes, Floats] = {}

    def __len__(self) -> int:
        return len(self._seen)

    def values(self, place: Floats) -> dict[str, float]:
        """Return the parameters at a place, rounded so that a step there and back is no new one."""
        return self.bounds.values_at(place.round(12))

    def compute(self, places: Iterable[Floats], stage: str = "") -> None:
        """Try, in one batch, those of `places` that are new and within the bounds."""
        new = {_key(p): self.values(p) for p in places if _inside(p) and _key(p) not in self._seen}
        outcomes = self._batch(list(new.values()), stage or self.stage) if new else []
        for (key, values), outcome in zip(new.items(), outcomes, strict=True):
            if isinstance(outcome, str):
                point = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
                self.failures.append(f"At {point}: {outcome}")
                outcome = np.full(self.target.size, np.nan)
            self._seen[key] = outcome

    def statistics(self, place: Floats) -> Floats:
        """Return the statistics at a place, which are NaN without a solution."""
        self.compute([place])
        return self._seen[_key(place)]

    def solves(self, place: Floats) -> bool:
        """Whether a place lies within the bounds and has a solution."""
        return _inside(place) and bool(np.isfinite(self.statistics(place)).all())

    def residuals(self, place: Floats) -> Floats:
        """Return the weighted gaps between the statistics and their target."""
        return self.whitener @ (self.statistics(place) - self.target)

    def distance(self, place: Floats) -> float:
        """Return the distance, which is infinite without a solution."""
        return float(np.sum(self.residuals(place) ** 2)) if self.solves(place) else np.inf

    def slopes(self, place: Floats, steps: Floats, central: bool) -> Floats:
        """Take differences, on whichever sides lie within the bounds and have a solution."""
        moves = np.diag(steps)
        self.compute([*(place + moves), *(place - moves if central else ())])
        above = [self.solves(place + move) for move in moves]
        self.compute(place - move for move, up in zip(moves, above, strict=True) if not up)
        slopes = np.zeros((self.target.size, place.size))
        for index, (move, up) in enumerate(zip(moves, above, strict=True)):
            down = (central or not up) and self.solves(place - move)
            if up or down:
                rise = self.statistics(place + up * move) - self.statistics(place - down * move)
                slopes[:, index] = rise / (steps[index] * (up + down))
        return slopes


def _key(place: Floats) -> bytes:
    return (place.round(12) + 0.0).tobytes()  # the sum turns −0 into 0


def _inside(place: Floats) -> bool:
    return bool((np.abs(place.round(12) - 0.5) <= 0.5).all())
