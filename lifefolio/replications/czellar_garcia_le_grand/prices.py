"""Section 5.2: Tables 4 and 5, the income of rich stockholders and the price of its risk."""

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.base.returns import Growth, panel_weights
from lifefolio.replications.czellar_garcia_le_grand.inputs import Inputs, Settings, Survey
from lifefolio.replications.result import Finding, Part, Source, beside, claim, number
from lifefolio.report.page import Block, Text

_GROUPS = ("all households", "stockholders")
_TABLE_4 = pd.DataFrame(
    [
        (0.7554, 21.6449, -0.2447, -2.7883, 0.0577, 0.0061),
        (0.2446, 7.0091, 0.2447, 2.7883, 0.0577, 0.0061),
        (0.1270, 4.5085, 0.2275, 3.2118, 0.0751, 0.0017),
        (0.8451, 21.7230, -0.3816, -3.9006, 0.1070, 0.0002),
        (0.1549, 3.9806, 0.3816, 3.9006, 0.1070, 0.0002),
        (0.0674, 2.1848, 0.3223, 4.1560, 0.1197, 0.00006),
    ],
    pd.MultiIndex.from_product([_GROUPS, ["bottom_90", "top_10", "top_5"]], names=["of", "group"]),
    ["intercept", "intercept_t", "slope", "slope_t", "r_squared", "p_value"],
)
_CELLS_4 = {
    "intercept": "{intercept:.4f} ({intercept_t:.2f})",
    "slope": "{slope:.4f} ({slope_t:.2f})",
    "R²": "{r_squared:.4f} ({p_value:.4f})",
    "Newey-West t": "{slope_t_newey_west:.2f}",
}
_CELLS_5 = {
    "intercept": "{intercept:.2f} [{intercept_lower:.2f}, {intercept_upper:.2f}]",
    "price": "{price:.2f} [{price_lower:.2f}, {price_upper:.2f}]",
    "R²": "{r_squared:.2f} [{r_squared_lower:.2f}, {r_squared_upper:.2f}]",
    "error ratio": "{error_ratio:.2f}",
}
_COLUMNS = (
    *("intercept", "intercept_lower", "intercept_upper", "price", "price_lower", "price_upper"),
    *("r_squared", "r_squared_lower", "r_squared_upper", "error_ratio"),
)
_TABLE_5 = {
    ("Size/BM", 4): (3.24, 2.93, 3.55, 2.61, 0.91, 4.32, 0.28, 0.04, 0.57, 0.16),
    ("Size/BM", 8): (2.94, 2.68, 3.20, 1.19, 0.40, 1.99, 0.27, 0.04, 0.57, 0.19),
    ("REV", 4): (3.08, 2.86, 3.29, 1.93, 0.70, 3.16, 0.54, 0.12, 0.86, 0.09),
    ("REV", 8): (2.92, 2.55, 3.30, 1.03, -0.27, 2.33, 0.23, 0.00, 0.72, 0.16),
    ("Size/INV", 4): (3.25, 2.96, 3.54, 2.41, 0.61, 4.21, 0.23, 0.02, 0.53, 0.15),
    ("Size/INV", 8): (3.10, 2.84, 3.36, 1.59, 0.66, 2.53, 0.33, 0.07, 0.61, 0.16),
    ("Size/OP", 4): (3.05, 2.63, 3.47, 1.31, -1.00, 3.61, 0.05, 0.00, 0.32, 0.19),
    ("Size/OP", 8): (2.96, 2.63, 3.29, 1.34, 0.19, 2.48, 0.18, 0.01, 0.49, 0.19),
}
_CONSTANT = Source("Consumption: not given, so held constant.")
_OTHER_FACTOR = (
    "Without consumption the factor is only the top share's growth. A price is in the units of its "
    "factor, so ours cannot be compared in size with the printed ones. Add consumption.csv."
)
_RESAMPLING = (
    "The paper does not say what it resamples. Resampling portfolios takes the loadings and the "
    "means as known. Resampling blocks of periods repeats both passes."
)


def table_4(inputs: Inputs, economy: lf.Economy, parameters: Source) -> tuple[Part, pd.DataFrame]:
    """Return the section on income shares, and the regressions that the factor is to use."""
    survey = inputs.survey
    ratio = survey.returns.set_index("period").eval("stock_return / bond_return")
    panel = survey.panel.assign(ratio=survey.panel["period"].map(pd.Series(ratio)))
    panel["stockholder"] = economy.type_chances(panel["income"], panel["ratio"])[:, 2]
    fits = {
        group: est.share_regressions(est.income_shares(panel, column), inputs.capital_share)
        for group, column in zip(_GROUPS, (None, "stockholder"), strict=True)
    }
    ours = pd.concat(fits, names=["of"]).drop(columns="periods")
    source = survey.source.plus(inputs.capital_source, parameters)
    caption = source.caption(
        "Table 4. Shares of income on the capital share, without weights. Brackets hold t "
        "statistics, and the p value of R²."
    )
    block, table = beside({"printed": _TABLE_4, "ours": ours}, caption, _CELLS_4)
    title = "5.2. Income shares and the capital share"
    if source.is_simulated:
        note = Text(
            "Nothing in the economy ties incomes to the capital share, so the true slopes of a "
            "simulation are zero and get no verdict. Table 5 takes the printed regression."
        )
        return source.part(title, [block, note], {"table-4": table}), _TABLE_4
    top = ours.xs("top_10", level="group")
    slopes = " and ".join(
        f"{row['slope']:.3f} (t = {row['slope_t']:.1f}) for {group}"
        for group, row in top.iterrows()
    )
    findings = [
        claim("Table 4", "Top shares rise with the capital share", min(top["slope_t"]) > 2, slopes),
        claim("Table 4", "They rise more for stockholders", np.diff(top["slope"])[0] > 0, slopes),
    ]
    return source.part(title, [block], {"table-4": table}, findings), ours


def table_5(inputs: Inputs, regressions: pd.DataFrame, settings: Settings) -> list[Part]:
    """Return the section on the two-pass regressions, if any of their portfolios is studied."""
    keys = [key for key in _TABLE_5 if key[0] in inputs.portfolios]
    if not keys:
        return []
    consumption, spending = _consumption(inputs)
    intercept, slope = regressions[["intercept", "slope"]].loc[[("stockholders", "top_10")]].iloc[0]
    fitted = Source(f"Top share: {intercept:.4f} + {slope:.4f} times the capital share.")
    source = spending.plus(
        fitted, inputs.capital_source, *(inputs.portfolios[name].source for name, _ in keys)
    )
    rows: dict[str, list[list[float]]] = {"portfolios": [], "periods": []}
    for name, horizon in keys:
        factor = est.capital_share_factor(
            consumption, inputs.capital_share, intercept, slope, horizon
        )
        returns, bond, _ = inputs.portfolios[name]
        for resample, found in rows.items():
            ends = est.two_pass(
                returns,
                factor,
                bond,
                horizon,
                bootstrap=settings.pricing_bootstrap,
                bootstrap_kind=resample,
                seed=settings.seed,
            ).intervals()
            found.append(list(ends.mul([100, 100, 1, 1], axis=0).to_numpy().ravel()[:10]))
    index = pd.MultiIndex.from_tuples(keys, names=["set", "horizon"])
    versions = {"printed": pd.DataFrame([_TABLE_5[key] for key in keys], index, _COLUMNS)}
    versions |= {f"ours, by {how}": pd.DataFrame(row, index, _COLUMNS) for how, row in rows.items()}
    caption = source.caption(
        "Table 5. Mean excess returns on the loadings. Intercepts and prices are in percent a "
        f"quarter, and brackets hold 95% intervals from {settings.pricing_bootstrap:,} samples."
    )
    block, table = beside(versions, caption, _CELLS_5)
    blocks: list[Block] = [block, Text(_RESAMPLING)]
    prices = dict(zip(keys, (row[_COLUMNS.index("price")] for row in rows["periods"]), strict=True))
    findings = []
    if not source.is_simulated:
        positive = sum(price > 0 for price in prices.values())
        what, evidence = "Every price of risk is positive", f"{positive} of {len(prices)} are"
        findings.append(claim("Table 5", what, positive == len(prices), evidence))
    if spending == _CONSTANT:
        blocks.append(Text(_OTHER_FACTOR, warning=True))
    elif not source.is_simulated:
        findings += [_price(*key, price, spending.text) for key, price in prices.items()]
    return [source.part("5.2. The price of risk", blocks, {"table-5": table}, findings)]


def _price(name: str, horizon: int, ours: float, note: str) -> Finding:
    """Ours agrees if it is within half the width of the printed interval."""
    printed, lower, upper = _TABLE_5[name, horizon][3:6]
    what = f"Price of risk, {name}, horizon {horizon}"
    return number("Table 5", what, f"{printed:.2f}", ours, round((upper - lower) / 2, 2), note)


def _consumption(inputs: Inputs) -> "tuple[pd.Series[float], Source]":
    """Return consumption per head by quarter. A simulation's says nothing about real returns."""
    survey = inputs.survey
    if inputs.consumption is not None:
        return inputs.consumption, Source(f"Consumption: {inputs.files['consumption']}.")
    if not survey.source.is_simulated:
        panel = survey.panel.assign(weight=panel_weights(survey.panel))
        panel = panel.dropna(subset=["consumption", "weight"])
        panel["spent"] = panel["consumption"] * panel["weight"]
        sums = panel.groupby("period")[["spent", "weight"]].sum()
        return sums["spent"] / sums["weight"], Source("Consumption: the panel's weighted mean.")
    if all(one.source.is_simulated for one in inputs.portfolios.values()):
        return _chained(survey), Source("Consumption: simulated at Table 1.", True)
    return pd.Series(1.0, inputs.capital_share.index), _CONSTANT


def _chained(survey: Survey) -> "pd.Series[float]":
    """Chain the mean growth rates, because the economy sets no level of consumption."""
    growth = Growth.of(survey.panel, survey.returns)
    rates = pd.Series(growth.growth).groupby(growth.periods[growth.dates]).mean()
    return pd.Series(np.exp(rates.cumsum()))
