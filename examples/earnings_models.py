"""Make the models canonical-earnings and nonlinear-earnings from a panel of earnings.

    python examples/earnings_models.py psid_earnings.csv lifefolio/calibrations/models

The table has a row for each household and wave, with `person`, `age` and `log_earnings`, which is
net of demographics. The script also prints how closely each chain follows its process.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est

SEED = 1
COST = 0.055  # a year, over mean income; about half of those at work then hold stocks
CORNERS = {"rank": [0.1, 0.1, 0.9, 0.9], "shock": [0.1, 0.9, 0.1, 0.9]}
TINY = {"iterations": 10, "sweeps": 5, "starts": 1}
DESCRIPTIONS = {
    "canonical": "Earnings with an AR(1) and normal shocks",
    "nonlinear": "Earnings whose persistence depends on the shock",
}
HEADER = """\
# {description}, fitted to the PSID, in two-year periods.
# Source: the {process} process of Gálvez (2023), appendix A, fitted to 791 households of the Panel
# Study of Income Dynamics (University of Michigan), 1999 to 2009, in an extract prepared by Ran Gu.
# The profile, pension, mortality and mean returns are those of Cocco, Gomes and Maenhout (2005).
# The preferences, the risk of stocks, the types and the cost are our choice, not estimates.
# Income, consumption and the cost are two years' worth, in thousands of 1992 dollars.
# A survey sees college, which halves the cost. It does not see risk aversion.
# Made by examples/earnings_models.py.

"""


def yearly_model() -> lf.Model:
    """Return all that the two models share, in years."""
    model = lf.load_model("participation-cost")
    return model.replace(
        {
            "lifecycle.first_age": 25,
            "lifecycle.retirement_age": 65,
            "lifecycle.last_age": 99,
            "lifecycle.survival": model.get("lifecycle.survival")[5:-1],
            "income.centering": "level",  # so that both processes give the same mean income
            "assets.distribution": "lognormal",
            "assets.permanent_correlation": 0,
            "preferences.risk_aversion": 6,
            "types.1.preferences.risk_aversion": 9,
            "types.3.preferences.risk_aversion": 9,
            "costs.per_period": COST,
            "types.2.costs.per_period": COST / 2,
            "types.3.costs.per_period": COST / 2,
        }
    )


def agreement(
    model: lf.Model, process: "est.EarningsProcess", households: int = 50_000
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Compare the model's simulated lives with the process's, over the ages of the data.

    Return the ratio of the variances by age, and each one's corners of persistence by a cubic
    quantile autoregression of η.
    """
    solution = lf.solve(model.for_type(0).replace({"costs.per_period": 0}))
    lives = lf.simulate_panel(solution, households, seed=SEED, deaths=False)
    lives = lives[lives["age"] <= process.ages[1]]
    chain = lives[["household", "age"]].assign(
        log_earnings=np.log(lives["income"]), persistent=np.log(lives["permanent_income"])
    )
    ages = lives["age"].unique()
    fitted = process.simulate(households, len(ages), first_age=ages[0], seed=SEED + 1)
    variances, corners = {}, {}
    for name, panel in (("chain", chain), ("process", fitted)):
        by_age = panel.groupby(panel["age"].astype(int))[["log_earnings", "persistent"]]
        variances[name] = by_age.var()
        centred = panel.assign(eta=panel["persistent"] - by_age.transform("mean")["persistent"])
        sample = centred[centred["household"] < households // 5]
        corners[name] = est.quantile_autoregression(sample, earnings="eta").persistence(**CORNERS)
    index = pd.MultiIndex.from_frame(pd.DataFrame(CORNERS))
    return variances["chain"] / variances["process"], pd.DataFrame(corners, index)


def write_models(panel: str, folder: Path, tiny: bool = False) -> None:
    """Fit each process, and write its model."""
    data = lf.read_table(panel)
    for process, description in DESCRIPTIONS.items():
        effort = TINY if tiny and process == "nonlinear" else {}
        fit = est.fit_earnings(data, process, household="person", seed=SEED, **effort)
        model = est.with_earnings(yearly_model(), fit)
        text = HEADER.format(description=description, process=process) + model.to_toml()
        (folder / f"{process}-earnings.toml").write_text(text, encoding="utf-8")
        ratios, corners = agreement(model, fit.process, 2_000 if tiny else 50_000)
        corners["estimate"] = fit.persistence(**CORNERS)
        print(f"{process}, converged: {fit.converged}\nVariance by age, chain over process:")
        print(ratios.agg(["min", "max"]).round(3), corners.round(2), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", help="the table of earnings")
    parser.add_argument("folder", type=Path, help="where to write the two models")
    parser.add_argument("--tiny", action="store_true", help="only show that the script runs")
    arguments = parser.parse_args()
    write_models(arguments.panel, arguments.folder, arguments.tiny)
