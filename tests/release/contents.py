"""What the stored files hold, and the writing of a new release's files.

    python -m tests.release.contents

fills stored/VERSION, which must first hold that release's model and study files.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.core.jobs.job import Job
from lifefolio.data.table_writer import write_table
from tests.release.runs import RUNS, households

STORED = Path(__file__).with_name("stored")
TABLES = ("table.csv", "table.dta", "table.h5", "table.parquet")
IDENTITY = {"seed": 1, "data": np.arange(3.0)}
CHECKPOINT_2 = Path(__file__).with_name("checkpoint-2.h5")  # `work` under `wide_identity`


def wide_identity():
    """Return each kind of part that a study has, but for the user's code, which Python compiles."""
    return IDENTITY | {
        "model": lf.load_model(STORED / "0.1.0" / "model.toml"),
        "table": households(),
        "auxiliary": [lf.estimation.AgeProfiles(width=10), lf.estimation.Probit("holds ~ x")],
        "estimator": lf.estimation.probit,
    }


def table():
    """Return 200 households, with each type of column, a gap, and text like a formula."""
    number = np.arange(200)
    stocks = np.where(number % 5 < 2 + number // 100, (1 + number) / 3, 0.0)
    return pd.DataFrame(
        {
            "household": number,
            "age": 30 + 10 * (number // 100) + number // 5 % 10,
            "income": 10.0 + number % 7,
            "stocks": stocks,
            "bonds": 1 + number % 11 / 8,
            "participates": stocks > 0,
            "debt": np.where(number == 1, np.nan, number / 4),
            "place": np.array(["Málaga", "=1+1", 'a, "b"'])[number % 3],
            "interviewed": pd.Timestamp("2019-06-30") + pd.to_timedelta(number, "D"),
        }
    )


def work(number):
    """Return each kind of value that a checkpoint holds."""
    series = pd.Series([number / 3, np.nan], ["a", "b"], name="x")
    return {"plain": (number, number / 7, "é", None), "array": np.eye(2) * number, "series": series}


def write(folder):
    lf.solve(lf.load_model(folder / "model.toml")).save(folder / "solution.h5")
    for name in TABLES:
        write_table(table(), folder / name)
    with Job("Work", IDENTITY, checkpoint=folder / "checkpoint.h5") as job:
        job.map(work, [1, 2, 3])
    profiles = lf.estimation.AgeProfiles(width=10)
    summary = lf.estimation.summarise(table(), profiles, credit="Made up")
    summary.save(folder / "summary.json")
    economy = lf.load_economy("czellar-garcia-le-grand")
    (folder / "economy.toml").write_text(economy.to_toml(), encoding="utf-8")
    lf.estimation.run_study(folder / "study-probit.toml").to_csv(folder / "estimates.csv")
    (folder / "runs").mkdir()
    results = {
        name: run(folder, folder / "runs" / f"{name}.h5").tolist() for name, run in RUNS.items()
    }
    (folder / "runs" / "results.json").write_text(json.dumps(results), encoding="utf-8")


if __name__ == "__main__":
    folder = STORED / lf.__version__
    if (folder / "solution.h5").exists():
        sys.exit(f"{folder} is written already. A release's files never change.")
    write(folder)
