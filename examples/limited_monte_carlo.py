"""Fit panels simulated at Table 1 of Czellar, Garcia and Le Grand (2022), and print Markdown.

Run `python examples/limited_monte_carlo.py [--fits 100] [--tiny] [--checkpoint FILE] [--csv FILE]`.
"""

import argparse
import warnings

import pandas as pd
from resumable import for_each_seed

import lifefolio as lf

TRUTH = lf.load_economy("czellar-garcia-le-grand")
# The standard errors of Table 1, first column.
PRINTED = {
    **{"beta_n": 0.1053, "beta_b": 0.0175, "beta_s": 0.0380},
    **{"gamma_n": 1.0759, "gamma_b": 0.2230, "gamma_s": 0.5485},
    **{"kappa_n": 35.7051, "kappa_b": 4.1380, "kappa_s": 9.9495},
    **{"psi_n": 2.3190, "psi_b": 0.1067, "psi_s": 0.3452},
    **{"sigma_n": 0.5340, "sigma_b": 0.1519, "sigma_s": 0.1151},
    **{"bond_slope": 0.7117, "stock_slope": 0.0155},
    **{"income_intercept": 0.0005, "income_persistence": 0.0003, "income_sd": 0.0003},
    **{"mu": 2.3790, "omega": 0.0007, "phi": 0.1124, "sigma": 0.0014},
}
SHARP = ["income_intercept", "income_persistence", "income_sd", "bond_slope", "stock_slope"]


def with_ratios(params):
    return params | {
        f"sigma_{x}/gamma_{x}": params[f"sigma_{x}"] / params[f"gamma_{x}"] for x in "nbs"
    }


def one_fit(households, variance_proxy, seed):
    panel, returns = lf.simulate_economy(TRUTH, households=households, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LifefolioWarning)  # the result has them as notes
        try:
            fit = lf.estimation.limited_participation(
                panel, returns, variance_proxy=variance_proxy, seed=seed
            )
        except lf.InputError as error:
            return {"trouble": str(error), "has_root": False, "weak": ""}
    trouble = " ".join(note for note in fit.notes if "did not converge" in note)
    table = fit.reduced_form
    found = {"trouble": trouble, "has_root": fit.has_root, "weak": " ".join(fit.weak)}
    found["is_unclear"] = fit.label_evidence < 2
    found["on_bound"] = " ".join(table.index[table["on_bound"]])
    return with_ratios(fit.params.to_dict()) | found


def print_parameters(fits):
    print("| Parameter | Truth | Median | Mean | Sd | IQR / 1.35 | Table 1's error | Called weak |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, truth in with_ratios(TRUTH.params).items():
        values = fits[name].dropna()
        spread = (values.quantile(0.75) - values.quantile(0.25)) / 1.349
        cells = [f"{value:.4g}" for value in (truth, values.median(), values.mean())]
        cells += [f"{float(f'{value:.2g}'):g}" for value in (values.std(), spread)]
        weak = sum(name in names.split() for names in fits["weak"])
        cells += [f"{PRINTED[name]:g}", str(weak)] if name in PRINTED else ["", ""]
        print(f"| `{name}` | {' | '.join(cells)} |")


def print_failures(fits):
    truth = pd.Series(with_ratios(TRUTH.params))
    reach = 4 * pd.Series(PRINTED)[SHARP]
    reach = pd.concat([reach, 0.1 * truth[["sigma_b/gamma_b", "sigma_s/gamma_s"]]])
    missed = ~((fits[reach.index] - truth[reach.index]).abs() <= reach)
    print("\n| Recovery | Within | Fits | Seeds that miss |\n|---|--:|--:|---|")
    for name, misses in missed.items():
        seeds = ", ".join(map(str, fits.index[misses]))
        print(f"| `{name}` | {reach[name]:.2g} | {(~misses).sum()} | {seeds} |")
    print(f"| all seven | | {(~missed.any(axis=1)).sum()} | |")
    print(f"\n{fits['has_root'].sum()} of {len(fits)} fits found a root.")
    print(f"{fits['is_unclear'].sum()} could not tell the trading types apart.")
    print("On a bound:", fits["on_bound"].str.split().explode().value_counts().to_dict())
    failed = fits.loc[fits["trouble"] != "", "trouble"]
    print(f"{len(failed)} failed.")
    for seed, trouble in failed.items():
        print(f"- Seed {seed}: {trouble}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100)
    parser.add_argument("--households", type=int, default=179_964)
    parser.add_argument("--variance-proxy", choices=["current", "lagged"], default="current")
    parser.add_argument("--tiny", action="store_true", help="only show that the script runs")
    parser.add_argument("--checkpoint", help="a file to resume from")
    parser.add_argument("--csv", help="a file for every fit's parameters")
    options = parser.parse_args()
    if options.tiny:
        options.fits, options.households = 2, 10_000
    seeds = pd.RangeIndex(1, options.fits + 1, name="seed")
    settings = options.households, options.variance_proxy
    fits = pd.DataFrame(for_each_seed(one_fit, settings, seeds.tolist(), options.checkpoint), seeds)
    if options.csv:
        fits.to_csv(options.csv)
    print_parameters(fits)
    print_failures(fits)


if __name__ == "__main__":
    main()
