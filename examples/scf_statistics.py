"""Compute the statistics of the study scf-2019 from the Survey of Consumer Finances.

    python examples/scf_statistics.py scf_households.csv scf-2019.json

The table has a row for each household, with `year`, `weight`, `age`, `income`, `financial_wealth`
and `equity`. We used the first implicate of the Federal Reserve Board's summary extract.
"""

import argparse

import lifefolio as lf

CREDIT = "Federal Reserve Board, Survey of Consumer Finances, 2019, first implicate"


def summarise(path: str) -> "lf.estimation.Summary":
    """Return participation, the holders' share and median wealth over income, from 20 to 79."""
    survey = lf.read_table(path)
    chosen = survey[(survey["year"] == 2019) & survey["age"].between(20, 79)]
    data = chosen.rename(columns={"equity": "stocks", "financial_wealth": "wealth"})
    data = data[["age", "weight", "income", "wealth", "stocks"]]
    return lf.estimation.summarise(data, lf.estimation.AgeProfiles(width=5), bootstrap=1000, seed=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("survey", help="the table of households")
    parser.add_argument("output", help="the JSON file to write")
    arguments = parser.parse_args()
    summarise(arguments.survey).save(arguments.output, credit=CREDIT)
