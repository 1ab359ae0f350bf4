"""A rotating panel with a known heteroskedastic probit and serially dependent errors."""

import numpy as np
import pandas as pd

FORMULA, VARIANCE = "assets ~ x + male", "z"
TRUTH = pd.Series({"Intercept": -0.4, "x": 0.8, "male": 0.5, "log_sd:z": 0.3})


def rotating_panel(households, seed, waves=3, correlation=0.8, feedback=0.0):
    """Waves are 12 periods apart. With `feedback`, an error moves the next wave's x."""
    random = np.random.default_rng(seed)
    shape = (households, waves)

    def persistent(share):
        own = random.normal(size=(households, 1))
        return np.sqrt(share) * own + np.sqrt(1 - share) * random.normal(size=shape)

    x, z, errors = persistent(0.5), persistent(0.5).clip(-2, 2), persistent(correlation)
    x[:, 1:] += feedback * errors[:, :-1]
    male = np.repeat(random.integers(2, size=(households, 1)), waves, axis=1)
    latent = -0.4 + 0.8 * x + 0.5 * male + np.exp(0.3 * z) * errors
    columns = {
        "household": np.repeat(np.arange(households), waves),
        "period": random.integers(60, size=(households, 1)) + 12 * np.arange(waves),
        "x": x,
        "z": z,
        "male": male,
        "assets": 1000 * np.maximum(latent, 0),
        "mass": np.repeat(random.uniform(0.5, 2, households), waves),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
