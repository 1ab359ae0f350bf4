"""The sections of a report on indirect inference."""

import pandas as pd

from lifefolio.estimation import IndirectEstimate
from lifefolio.report.fit import plot_fit
from lifefolio.report.page import Picture, Section, Table, Text

_LEADING = 3
_LEVEL = 0.05


def fit_section(result: IndirectEstimate) -> Section:
    """Return data against model: a figure, each profile's gaps, and every statistic."""
    fit = result.fit
    gaps = fit["model"] - fit["data"]
    caption = "The statistics that were matched, in the data and in the model at its estimate."
    table = pd.DataFrame(
        {
            "Data": fit["data"],
            "Model": fit["model"],
            "Std. error": fit["std_error"],
            "Gap in std. errors": gaps / fit["std_error"],
        }
    ).rename_axis("Statistic")
    formats = {"Std. error": ".2g", "Gap in std. errors": "+.1f"}
    whole = Table.of(table, f"All {len(fit)} statistics", formats, folded=True)
    profiles = [_gap_table(fit, gaps)] if fit["profile"].notna().any() else []
    return Section("Data against model", (Picture.of(plot_fit(result), caption), *profiles, whole))


def j_test_section(result: IndirectEstimate) -> Section:
    """Return the test of the overidentifying restrictions, in words."""
    title = "J test"
    if result.j_test is None or result.j_test.p_value is None:
        reason = "more statistics than parameters, and more resamples than statistics"
        return Section(title, (Text(f"There is no J test. It needs {reason}."),))
    rejected = result.j_test.p_value < _LEVEL
    verdict = (
        "The gaps between model and data are larger than noise would leave, so the test rejects "
        "the model at the 5% level. The estimates are then the model's best approximation to "
        "these statistics, and depend on the weights."
        if rejected
        else "The gaps between model and data are no larger than noise in the data and in the "
        "simulation could leave, so the test does not reject the model at the 5% level."
    )
    return Section(title, (Text(f"J is {result.facts()['J test']}. {verdict}", warning=rejected),))


def sensitivity_section(result: IndirectEstimate) -> Section:
    """Return which statistics move each estimate."""
    moves = (result.sensitivity * result.fit["std_error"]).div(result.std_errors, axis=0)
    count = min(_LEADING, moves.shape[1])
    rows = []
    for name, row in moves.iterrows():
        leading = row.dropna().sort_values(key=abs, ascending=False).head(count)
        cells = [f"{statistic} ({move:+.2f})" for statistic, move in leading.items()]
        rows.append([str(name), *cells, *["-"] * (count - len(cells))])
    text = (
        "If one statistic of the data were higher by its standard error, an estimate would move "
        "by the number shown, in its own standard errors."
    )
    header = ["Parameter", *("Moved most by", "Then by", "Then by")[:count]]
    table = moves.T.rename_axis(index="Statistic", columns=None)
    formats = dict.fromkeys(map(str, table.columns), "+.2f")
    blocks = (
        Text(text),
        Table(header, rows, "The statistics that matter most.", labels=len(header)),
        Table.of(table, "The sensitivity to every statistic", formats, folded=True),
    )
    return Section("Sensitivity", blocks)


def _gap_table(fit: pd.DataFrame, gaps: "pd.Series[float]") -> Table:
    sizes = gaps.abs().groupby(fit["profile"].rename("Profile"), sort=False)
    within = (gaps.abs() <= 2 * fit["std_error"]).groupby(fit["profile"], sort=False)
    table = pd.DataFrame(
        {
            "Statistics": sizes.size(),
            "Within 2 std. errors": within.sum(),
            "Mean absolute gap": sizes.mean(),
            "Largest gap": gaps[sizes.idxmax()].to_numpy(),
            "At ages": [name.removeprefix(f"{key} ") for key, name in sizes.idxmax().items()],
        }
    ).rename_axis("Profile")
    formats = {"Mean absolute gap": ".3g", "Largest gap": "+.3g"}
    return Table.of(table, "A gap is the model less the data.", formats)
