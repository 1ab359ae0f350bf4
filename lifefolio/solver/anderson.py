"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011)."""

import numpy as np

from lifefolio.core.arrays import Floats

_MEMORY = 6
_LONGEST_STEP = 0.5


class Anderson:
    """Proposes the mix of the last few iterates that would have left the least residual."""

    def __init__(self, size: int) -> None:
        self._changes = np.empty((2, _MEMORY, size))  # of the residual and the image, in a ring
        self._count = 0
        self._last: tuple[Floats, Floats, float] | None = None

    def step(self, residual: Floats, image: Floats) -> Floats:
        """Return how far the fixed point seems to lie from `image`, the map's latest value.

        `residual` is that value less the map's argument.
        """
        square = float(residual @ residual)
        last, self._last = self._last, (residual, image, square)
        if last is None or square > 4 * last[2]:
            self._count = 0  # the map is too far from linear for the old iterates to help
            return np.zeros(len(image))
        self._changes[0, self._count % _MEMORY] = residual - last[0]
        self._changes[1, self._count % _MEMORY] = image - last[1]
        self._count += 1
        residuals, images = self._changes[0, : self._count], self._changes[1, : self._count]
        gram = residuals @ residuals.T
        diagonal = gram.reshape(-1)[:: len(gram) + 1]
        diagonal += 1e-10 * diagonal + 1e-300
        step: Floats = -np.linalg.solve(gram, residuals @ residual) @ images
        longest = np.abs(step).max()
        return step * (_LONGEST_STEP / longest) if longest > _LONGEST_STEP else step
