from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def linear():
    """An instrumented regression whose errors are heteroskedastic and serially dependent."""
    rng = np.random.default_rng(1)
    units = 400
    z = np.column_stack([np.ones(units), rng.normal(size=(units, 5))])
    shocks = np.convolve(rng.normal(size=units + 2), [1, 0.6, 0.3], "valid")
    errors = shocks * (1 + 0.5 * np.abs(z[:, 1]))
    x = np.column_stack([z[:, 0], z[:, 1:] @ rng.normal(size=(5, 2)) + 0.5 * shocks[:, None]])
    y = x @ [1, 2, -1] + errors
    return SimpleNamespace(
        x=x,
        y=y,
        z=z,
        clusters=np.sort(rng.integers(60, size=units)),
        start={"a": 0, "b": 0, "c": 0},
        moments=lambda point: z * (y - x @ point)[:, None],
        weight=np.linalg.inv(z.T @ z / units),
    )


@pytest.fixture
def counts():
    """The moments of an exponential mean, with the true parameters (0.5, 0.3)."""
    rng = np.random.default_rng(2)
    x = rng.normal(size=600)
    y = rng.poisson(np.exp(0.5 + 0.3 * x))
    z = np.column_stack([np.ones(600), x, x**2, np.sin(3 * x)])
    return lambda point: z * (y - np.exp(point[0] + point[1] * x))[:, None]
