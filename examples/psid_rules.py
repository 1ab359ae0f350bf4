"""The portfolio rules on a PSID extract, at the settings of Gálvez (2023), for several seeds.

Usage: python psid_rules.py FOLDER [SEED ...]

FOLDER holds psid_1999_2009.csv and life_table.csv. A seed takes a few minutes.
"""

import sys
from pathlib import Path

import pandas as pd

import lifefolio as lf

est = lf.estimation
COLUMNS = {"household": "person", "wave": "year", "earnings": "earnings_residual"}


def figures(data: pd.DataFrame, seed: int) -> dict[str, float]:
    rules = est.portfolio_rules(
        data,
        wealth="total_assets",
        human_wealth="human_wealth",
        controls="family_size + children + C(education) + C(year)",
        seed=seed,
        **COLUMNS,
    )
    found = rules.implied_shares().loc["participation"].to_dict()
    found |= rules.headline()["estimate"].to_dict() | {"converged": float(rules.converged)}
    for shock, rank in ((0.1, 0.9), (0.1, 0.1), (0.9, 0.1), (0.9, 0.9)):
        response = rules.impulse_response(shock, rank, paths=50_000)
        for margin in ("participation", "share"):
            peak = response[margin][response[margin].abs().idxmax()]
            found[f"peak response of {margin}, shock {shock}, rank {rank}"] = peak
    return found


def main(folder: str, *seeds: str) -> None:
    data = lf.read_table(Path(folder) / "psid_1999_2009.csv")
    human = est.human_wealth(
        data, earnings="labor_income", life_table=Path(folder) / "life_table.csv"
    )
    data = data.assign(share=data["stocks"] / data["total_assets"], human_wealth=human)
    print(pd.DataFrame({seed: figures(data, int(seed)) for seed in seeds or "1"}).round(4))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
