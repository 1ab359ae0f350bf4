"""The portfolio rules on a PSID extract, at the settings of Gálvez (2023), for several seeds.

    python examples/psid_rules.py FOLDER [SEED ...] [--tiny]

FOLDER holds psid_1999_2009.csv and life_table.csv. A seed takes a few minutes.
"""

import argparse
from pathlib import Path

import pandas as pd

import lifefolio as lf

est = lf.estimation
COLUMNS = {"household": "person", "wave": "year", "earnings": "earnings_residual"}


def figures(data: pd.DataFrame, seed: int, tiny: bool) -> dict[str, float]:
    effort = {"process": "canonical", "iterations": 10, "sweeps": 5} if tiny else {}
    rules = est.portfolio_rules(
        data,
        wealth="total_assets",
        human_wealth="human_wealth",
        controls="family_size + children + C(education) + C(year)",
        seed=seed,
        **COLUMNS,
        **effort,
    )
    found = rules.implied_shares().loc["participation"].to_dict()
    found |= rules.headline()["estimate"].to_dict() | {"converged": float(rules.converged)}
    for shock, rank in ((0.1, 0.9), (0.1, 0.1), (0.9, 0.1), (0.9, 0.9)):
        response = rules.impulse_response(shock, rank, paths=1_000 if tiny else 50_000)
        for margin in ("participation", "share"):
            peak = response[margin][response[margin].abs().idxmax()]
            found[f"peak response of {margin}, shock {shock}, rank {rank}"] = peak
    return found


def main(folder: Path, seeds: list[int], tiny: bool) -> None:
    data = lf.read_table(folder / "psid_1999_2009.csv")
    human = est.human_wealth(data, income="labor_income", life_table=folder / "life_table.csv")
    data = data.assign(share=data["stocks"] / data["total_assets"], human_wealth=human)
    print(pd.DataFrame({seed: figures(data, seed, tiny) for seed in seeds}).round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the two tables are")
    parser.add_argument("seeds", type=int, nargs="*", default=[1])
    parser.add_argument("--tiny", action="store_true", help="only show that the script runs")
    main(**vars(parser.parse_args()))
