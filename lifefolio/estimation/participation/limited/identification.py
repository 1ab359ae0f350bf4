"""Which parameters a sample identifies weakly."""

from collections.abc import Mapping, Sequence

import pandas as pd

from lifefolio.estimation.participation.limited import income

_LEAST_RATIO = 4.0
"""Of a value to its error. Below it, the error of its reciprocal is far from normal."""


def reduced_form(found: Mapping[str, Sequence[float]], has_clear_labels: bool) -> pd.DataFrame:
    """Tabulate the values that were solved for, and mark the weak ones."""
    table = pd.DataFrame(
        list(map(tuple, found.values())),
        pd.Index(list(found), name="term"),
        ["estimate", "local_error", "on_bound"],
    )
    vague = table["estimate"].abs() < _LEAST_RATIO * table["local_error"]
    # Nothing is divided by these, and zero is an ordinary value for them.
    vague &= ~(table.index.isin(income.NAMES) | table.index.str.startswith("mean_"))
    weak = vague | table["on_bound"]
    # A local error holds the other values still, so it misses what a weak one passes on: κ scales
    # the variance's spread, and only a tells the two trading types apart.
    if weak.get("sigma/omega", False):
        weak |= table.index.str.startswith("kappa_")
    if weak.get("stock_slope", False) or not has_clear_labels:
        weak |= table.index.str.contains("_[bs]$|stock_slope")
    return table.assign(weak=weak)


def weak_parameters(table: pd.DataFrame, names: Sequence[str], proxy: str) -> tuple[str, ...]:
    """Return those of `names` that are computed from a weak value."""
    weak = set(table.index[table["weak"]])
    return tuple(name for name in names if weak & _sources(name, proxy))


def _sources(name: str, proxy: str) -> set[str]:
    stem, _, kind = name.partition("_")
    if kind not in ("n", "b", "s"):
        return {"sigma/omega", "omega"} if name == "sigma" else {name}
    kappa = {f"kappa_{kind}*omega/gamma_{kind}", "sigma/omega"}
    if proxy == "lagged":  # growth follows the last squared return only if the variance persists
        kappa.add("phi")
    own = {"kappa": kappa, "beta": {f"mean_{kind}", *kappa}}.get(stem, {f"{name}/gamma_{kind}"})
    return {f"1/gamma_{kind}", *own}
