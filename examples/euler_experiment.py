"""Estimate risk aversion on cohorts of a life-cycle model where it is known, and print Markdown.

Run `python examples/euler_experiment.py [--seeds 30] [--tiny] [--checkpoint FILE] [--csv FILE]`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from resumable import for_each_seed

import lifefolio as lf

RISK_AVERSION, DISCOUNT_FACTOR = 5, 0.9
# No bequest and one type: either would add a term to the Euler equations that are estimated.
MODEL = lf.load_model("cocco-gomes-maenhout").replace(
    {
        "preferences.risk_aversion": RISK_AVERSION,
        "preferences.discount_factor": DISCOUNT_FACTOR,
        "costs.per_period": 0.03,
        "assets.stock_sd": 0.18,
        "assets.permanent_correlation": 0.15,
    }
)
OLDEST = 75  # as in the sample of Semenov (2004)
MISREPORTS = (0, 0.1, 0.3)
KERNELS = {
    "average": "Average",
    "representative": "Representative agent",
    "lognormal": "Lognormal",
    "constantinides-duffie": "Constantinides-Duffie",
}
PROBIT = "reported ~ age + I(age**2) + log(income)"
# The column of weights, and the kernels that use it. The reported ones depend on the noise.
FIXED = [(None, kernel) for kernel in KERNELS] + [("stockholder", "average")]
NOISY = [(column, kernel) for column in ("reported", "probit") for kernel in KERNELS]
ERRORS = {"bond": "Bond's error", "premium": "Premium's error"}
WEIGHTS = {
    None: "Everyone",
    "stockholder": "True stockholders, with bonds or not",
    "reported": "Reported holders",
    "probit": "Probit on the report",
}


def groups(panel):
    """Name what each row holds. Only those with both assets meet both Euler equations."""
    names = np.array(["Neither", "Bonds only", "Stocks only", "Both"])
    return pd.Series(names[2 * (panel["stocks"] > 0) + (panel["bonds"] > 0)], panel.index)


def pricing_errors(solution, households, shocks):
    """Return each group's errors at the true parameters, from lives with independent returns."""
    panel = lf.simulate_panel(solution, households, seed=1, shocks=shocks, deaths=False)
    now = panel[panel["age"] < OLDEST]
    later = panel.loc[now.index + 1].set_axis(now.index)
    survival = np.array(MODEL.lifecycle.survival)[now["age"] - MODEL.lifecycle.first_age]
    growth, bond = later["consumption"] / now["consumption"], MODEL.assets.bond_return
    factor = DISCOUNT_FACTOR * survival * growth**-RISK_AVERSION
    errors = {"bond": factor * bond - 1, "premium": factor * (later["stock_return"] - bond)}
    return pd.DataFrame(errors).groupby(groups(now)).agg(["mean", "sem"])


def survey(solution, cohort_size, periods, shocks, seed):
    panel, returns = lf.simulate_cohorts(
        solution, cohort_size, seed, periods=periods, shocks=shocks
    )
    panel = panel[panel["age"] <= OLDEST].reset_index(drop=True)
    panel["holder"], panel["stockholder"] = groups(panel) == "Both", panel["participates"]
    return panel, returns


def true_discount_factor(panel):
    """Return the δ of the holders' average: β times the harmonic mean of their survival."""
    priced = panel["holder"] & (panel["age"] < OLDEST)
    return DISCOUNT_FACTOR / (1 / panel.loc[priced, "survival"]).mean()


def estimate(panel, returns, column, kernel, instruments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LifefolioWarning)  # such fits count like all others
        fit = lf.estimation.euler_gmm(
            panel, returns, probability=column, kernel=kernel, instruments=instruments
        )
    return fit.params.to_dict() | {"rejected": fit.j_test.p_value < 0.05}


def one_seed(cohort_size, periods, shocks, misreports, seed):
    panel, returns = survey(lf.solve(MODEL), cohort_size, periods, shocks, seed)
    uniforms = np.random.default_rng(seed).random(len(panel))
    facts = {"seed": seed, "truth": true_discount_factor(panel), "holders": panel["holder"].mean()}
    fits = []
    for misreport in misreports:
        panel["reported"] = 1.0 * (panel["holder"] ^ (uniforms < misreport))
        panel["probit"] = lf.estimation.ownership_model(PROBIT, panel).predict(panel)
        for column, kernel in NOISY if misreport else FIXED + NOISY:
            for instruments in (1, 3):
                case = {"weights": WEIGHTS[column], "kernel": KERNELS[kernel]}
                case |= {"instruments": instruments, "misreport": misreport}
                fits.append(facts | case | estimate(panel, returns, column, kernel, instruments))
    return fits


def markdown(header, rows, labels):
    lines = [header, ["---"] * labels + ["--:"] * (len(header) - labels), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def quartiles(fits):
    low, median, high = fits["risk_aversion"].quantile([0.25, 0.5, 0.75])
    return f"{median:.1f} ({low:.1f} to {high:.1f})"


def discount_and_rejections(fits):
    return f"{fits['discount_factor'].median():.3f}, {fits['rejected'].mean():.0%}"


def table(fits, cell):
    misreports = fits["misreport"].unique()
    rows = [
        [*case, *(cell(each) for _, each in part.groupby("misreport"))]
        for case, part in fits.groupby(["weights", "kernel"], sort=False)
    ]
    rows = [row + ["same"] * (2 + len(misreports) - len(row)) for row in rows]
    return markdown(["Weights", "Factor", *(f"{each:.0%} wrong" for each in misreports)], rows, 2)


def print_pricing_errors(solution, households):
    rows = [
        [shocks, group, *(f"{row[name, 'mean']:.4f} ({row[name, 'sem']:.4f})" for name in ERRORS)]
        for shocks in ("nodes", "continuous")
        for group, row in pricing_errors(solution, households, shocks).iterrows()
    ]
    print(markdown(["Shocks", "Holds", *ERRORS.values()], rows, 2))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--cohort-size", type=int, default=10)
    parser.add_argument("--periods", type=int, default=200)
    parser.add_argument("--shocks", choices=["continuous", "nodes"], default="continuous")
    parser.add_argument("--tiny", action="store_true", help="only show that the script runs")
    parser.add_argument("--checkpoint", help="a file to resume from")
    parser.add_argument("--csv", help="a file for every fit")
    options = parser.parse_args(arguments)
    seeds, lives = options.seeds, 50_000
    settings = options.cohort_size, options.periods, options.shocks, MISREPORTS
    if options.tiny:
        seeds, lives, settings = 1, 500, (3, 30, options.shocks, MISREPORTS[:2])
    found = for_each_seed(one_seed, settings, range(1, seeds + 1), options.checkpoint)
    fits = pd.DataFrame([fit for each in found for fit in each])
    if options.csv:
        fits.to_csv(options.csv, index=False)
    print_pricing_errors(lf.solve(MODEL), lives)
    print(f"Holders of both assets: {fits['holders'].mean():.1%}. ", end="")
    print(f"Truth: risk aversion {RISK_AVERSION}, discount factor {fits['truth'].mean():.3f}.\n")
    for instruments, part in fits.groupby("instruments"):
        print(f"Set {instruments}: median risk aversion, and its quartiles.\n")
        print(table(part, quartiles))
        print(f"Set {instruments}: median discount factor, and how often J rejects at 5%.\n")
        print(table(part, discount_and_rejections))


if __name__ == "__main__":
    main()
