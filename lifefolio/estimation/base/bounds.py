"""Named parameters, each between two bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Bounds:
    """A box of parameters. A place in it runs from 0 at each lower bound to 1 at each upper."""

    names: tuple[str, ...]
    low: Floats
    high: Floats

    @classmethod
    def checked(cls, parameters: Mapping[str, tuple[float, float]]) -> Self:
        """Build the box from {name: (low, high)}."""
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError(
                f"parameters is {parameters!r:.60}, but must give the bounds of at least one key, "
                'such as {"preferences.risk_aversion": (2, 12)}.'
            )
        pairs = []
        for name, given in parameters.items():
            pair = finite_numbers(f"parameters: {name}", given)
            if pair.size != 2 or pair[0] >= pair[1]:
                raise InputError(
                    f"parameters: {name} has the bounds {given!r:.60}, but needs (low, high) "
                    "with low below high."
                )
            pairs.append(pair)
        low, high = np.transpose(pairs)
        return cls(tuple(parameters), low, high)

    @property
    def widths(self) -> Floats:
        """The distance between each parameter's bounds."""
        return self.high - self.low

    def values_at(self, place: Floats) -> dict[str, float]:
        """Return the parameters at a place."""
        values = np.clip(self.low + place * self.widths, self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def place_of(self, start: Mapping[str, float]) -> Floats:
        """Return the place of a user's starting values."""
        if not hasattr(start, "keys"):  # a Series, such as an earlier `params`, will do
            raise InputError(f"start is {start!r:.60}, but must map each parameter to a value.")
        given = dict(start)
        for name in given:
            if name not in self.names:
                raise InputError(
                    f"start: {name} is not estimated. {suggest(str(name), self.names)}"
                )
        values = []
        for name, low, high in zip(self.names, self.low, self.high, strict=True):
            if name not in given:
                raise InputError(f"start: {name} is missing. Give every parameter, or no start.")
            value = finite_numbers(f"start: {name}", given[name])
            if value.size != 1 or not low <= value[0] <= high:
                raise InputError(
                    f"start: {name} is {given[name]!s:.60}, but must be a number between its "
                    f"bounds, {low:g} and {high:g}."
                )
            values.append(value[0])
        place: Floats = (np.array(values) - self.low) / self.widths
        return place
