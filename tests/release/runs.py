"""Small real runs that keep a checkpoint. Each takes a release's folder and the checkpoint's path.

They use public names only, so that the release itself can write their files. Their inputs are
exact in floating point or read from a file, and so have the same fingerprint on every machine.
"""

import numpy as np
import pandas as pd

import lifefolio as lf

est = lf.estimation


def households():
    """Return 300 households in 4 waves, from whole-number arithmetic."""
    row = np.arange(1200)
    x, z, u, v = ((row * row * k + row * 7) % 1009 / 1009 for k in (11, 23, 37, 41))
    holds = x + z + 2 * u > 2
    return pd.DataFrame(
        {
            "household": row // 4,
            "age": 30 + row % 4 + row // 4 % 20,
            "log_earnings": x[row // 4] + (u + np.roll(u, 1) + v) / 2 - 1.25,
            "x": x,
            "z": z,
            "holds": holds,
            "y": np.where(holds, (x + u + 2 * v) / 4, 0.0),
        }
    )


def sweep(folder, checkpoint):
    values = {"costs.entry": [0.02, 0.5], "preferences.discount_factor": [0.9, 0.95]}
    model = lf.load_model(folder / "model.toml")
    table = lf.sweep(model, values, households=500, checkpoint=checkpoint)
    return table[["participation", "wealth"]].to_numpy().ravel()


def estimate(folder, checkpoint):
    model = lf.load_model("cocco-gomes-maenhout").replace({"costs.per_period": 0.01})
    result = est.indirect_inference(
        model,
        est.load_summary(folder / "summary.json"),
        {"preferences.discount_factor": (0.2, 0.99)},
        est.AgeProfiles(width=10),
        households=500,
        searches=1,
        survey={"noise": {"income": 0.1}},
        checkpoint=checkpoint,
    )
    return _numbers(result)


def regression(name, *arguments):
    def run(folder, checkpoint):
        formula = "holds ~ x + z" if name == "probit" else "y ~ x"
        options = {"bootstrap": 20, "seed": 1, "cluster": "household", "checkpoint": checkpoint}
        return _numbers(getattr(est, name)(formula, households(), *arguments, **options))

    return run


def earnings(folder, checkpoint):
    return _numbers(est.fit_earnings(households(), bootstrap=5, seed=1, checkpoint=checkpoint))


def _numbers(result):
    return np.r_[np.ravel(result.params), np.ravel(result.std_errors)]


RUNS = {
    "sweep": sweep,
    "estimate": estimate,
    "probit": regression("probit"),
    "quantiles": regression("quantile_regression", [0.75, 0.9]),
    "selection": regression("quantile_selection", "holds ~ x + z", [0.5]),
    "censored": regression("censored_quantile_regression", "holds ~ x + z", [0.9]),
    "earnings": earnings,
}
