"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011)."""

from collections import deque

import numpy as np

from lifefolio.core.arrays import Floats

_MEMORY = 6
_LONGEST_STEP = 0.5


class Anderson:
    """Proposes the mix of the last few iterates that would have left the least residual."""

    def __init__(self) -> None:
        self._images: deque[Floats] = deque(maxlen=_MEMORY + 1)
        self._residuals: deque[Floats] = deque(maxlen=_MEMORY + 1)

    def step(self, point: Floats, image: Floats) -> Floats:
        """Return how far the fixed point seems to lie from `image`, the map's value at `point`."""
        residual = image - point
        if self._residuals and residual @ residual > 4 * self._residuals[-1] @ self._residuals[-1]:
            self._images.clear()  # the map is too far from linear for the old iterates to help
            self._residuals.clear()
        self._images.append(image)
        self._residuals.append(residual)
        if len(self._images) == 1:
            return np.zeros(len(point))
        changes = np.diff(self._residuals, axis=0)
        gram = changes @ changes.T
        gram += np.diag(1e-10 * np.diag(gram) + 1e-300)
        step: Floats = -np.linalg.solve(gram, changes @ residual) @ np.diff(self._images, axis=0)
        return step * (_LONGEST_STEP / max(float(np.abs(step).max()), _LONGEST_STEP))
