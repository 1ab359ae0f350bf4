"""Measure the bias of euler_gmm and the size of its tests on simulated panels; print Markdown.

Run `python examples/euler_monte_carlo.py [--panels 300] [--tiny] [--checkpoint FILE] [--csv FILE]`.
"""

import argparse
import warnings

import pandas as pd
from resumable import for_each_seed

import lifefolio as lf

TRUTH = {"risk_aversion": 3.0, "discount_factor": 0.99}
# What sets each economy apart, and the procedures that are tried on it.
DESIGNS = {
    "Everyone, strong": ({}, ["Two stages", "Joint"]),
    "Everyone, calm": ({"price_of_risk": 0.12}, ["Two stages", "Joint"]),
    "Everyone, weak": ({"correlation": 0.05}, ["Two stages"]),
    "Holders only": ({"holders_only": True}, ["True holders", "Two stages", "Equal weights"]),
}
SIZE = 0.05


def procedures(panel):
    """Return the arguments of euler_gmm for each procedure."""
    ownership = lf.estimation.ownership_model(
        "assets ~ log_income + college + over_64",
        panel[panel["interview"]],
        variance="autos",
        leads_and_lags="over_64",
    )
    return {
        "Two stages": {"probability": ownership},
        "Joint": {"probability": ownership, "joint": True},
        "True holders": {"probability": "holder"},
        "Equal weights": {},
    }


def outcomes(fit):
    truth, intervals = TRUTH["risk_aversion"], fit.conf_int()
    covers = {
        f"covers_{name}": intervals.loc[name, "lower"] <= value <= intervals.loc[name, "upper"]
        for name, value in TRUTH.items()
    }
    return {
        **fit.params[list(TRUTH)].to_dict(),
        **covers,
        "std_error": fit.std_errors["risk_aversion"],
        "converged": fit.converged,
        "j_rejects": fit.j_test.p_value < SIZE,
        "s_rejects": fit.s_test(truth).p_value < SIZE,
        "s_59_rejects": fit.s_test(truth, "bond").p_value < SIZE,
    }


def one_panel(design, households, periods, method, seed):
    changes, tried = DESIGNS[design]
    panel, returns = lf.simulate_ownership(
        households, periods, seed, traits="few", **TRUTH, **changes
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LifefolioWarning)  # such fits count like all others
        arguments = procedures(panel)
        return [
            {"design": design, "procedure": name, "seed": seed}
            | outcomes(lf.estimation.euler_gmm(panel, returns, method=method, **arguments[name]))
            for name in tried
        ]


def estimates(fits):
    low, median, high = fits["risk_aversion"].quantile([0.25, 0.5, 0.75])
    return {
        "Median γ": f"{median:.2f}",
        "Quartiles": f"{low:.2f} to {high:.2f}",
        "Median error": f"{fits['std_error'].median():.2f}",
        "Median δ": f"{fits['discount_factor'].median():.3f}",
        "Not converged": f"{(~fits['converged']).sum()}",
    }


def rates(fits):
    names = {
        "j_rejects": "J rejects",
        "s_rejects": "S rejects",
        "s_59_rejects": "S by (59) rejects",
        "covers_risk_aversion": "Wald covers γ",
        "covers_discount_factor": "Wald covers δ",
    }
    return {label: f"{fits[name].mean():.1%}" for name, label in names.items()}


def table(fits, cells):
    rows = {case: cells(part) for case, part in fits.groupby(["design", "procedure"], sort=False)}
    header = list(next(iter(rows.values())))
    lines = [["Equations hold for", "Procedure", *header], ["---"] * 2 + ["--:"] * len(header)]
    lines += [[*case, *row.values()] for case, row in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=300)
    parser.add_argument("--households", type=int, default=2000)
    parser.add_argument("--periods", type=int, default=200)
    parser.add_argument("--design", choices=DESIGNS, action="append", help="all, unless given")
    parser.add_argument("--method", default="two-step", help="or iterated, or continuous")
    parser.add_argument("--tiny", action="store_true", help="only show that the script runs")
    parser.add_argument("--checkpoint", help="a file to resume from")
    parser.add_argument("--csv", help="a file for every fit")
    options = parser.parse_args(arguments)
    panels, sizes = options.panels, (options.households, options.periods)
    if options.tiny:
        panels, sizes = 1, (800, 60)
    found = []
    for design in options.design or DESIGNS:
        settings = design, *sizes, options.method
        found += for_each_seed(one_panel, settings, range(1, panels + 1), options.checkpoint)
    fits = pd.DataFrame([fit for each in found for fit in each])
    if options.csv:
        fits.to_csv(options.csv, index=False)
    print(f"Truth: {TRUTH}.\n")
    print(table(fits, estimates))
    print(table(fits, rates))


if __name__ == "__main__":
    main()
