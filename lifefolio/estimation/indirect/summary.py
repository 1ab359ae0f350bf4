"""All that indirect inference needs of the data, its file, and the auxiliaries that it names."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, read_only
from lifefolio.core.errors import InputError, suggest, whole_number
from lifefolio.core.storage.files import PathLike, read_text, write_text
from lifefolio.core.text import one_line
from lifefolio.estimation.base import display
from lifefolio.estimation.indirect.auxiliary import (
    Auxiliary,
    Function,
    Label,
    Measure,
    PanelFunction,
    State,
)
from lifefolio.estimation.indirect.panels import Sampling
from lifefolio.estimation.indirect.profiles import AgeProfiles, Transitions
from lifefolio.estimation.indirect.quantiles import (
    CensoredQuantileRegression,
    QuantileRegression,
    QuantileSelection,
)
from lifefolio.estimation.indirect.regression import Probit, Regression

_FORMAT, _VERSION = "lifefolio summary", 2

Choice = Auxiliary | PanelFunction | Mapping[str, Any]
Choices = Choice | Sequence[Choice] | None

_BY_QUANTILE = (QuantileRegression, QuantileSelection, CensoredQuantileRegression)
BUILT_INS: dict[str, Any] = {
    each.kind: each for each in (AgeProfiles, Transitions, Regression, Probit, *_BY_QUANTILE)
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary:
    """The data's statistics, their covariance, and the ages at which the data were seen."""

    labels: tuple[Label, ...]
    """Of the statistics that can be matched."""
    values: Floats
    covariance: Floats
    unmatched: tuple[str, ...]
    sampling: Sampling
    auxiliaries: tuple[dict[str, Any], ...]
    """The keys of each auxiliary. Of a user's function, only its kind is kept."""
    states: tuple[State, ...]
    nobs: int
    households: int
    bootstrap: int
    """The number of resamples, or of replicate weights."""
    notes: tuple[str, ...] = ()
    credit: str = ""
    roles: Mapping[str, str] = field(default_factory=dict)
    """The column behind each role, such as "Weights" or "Cluster"."""
    implicates: int = 1
    between: Floats | None = None
    """The covariance of the statistics between implicates, which `covariance` already counts."""
    design_degrees: int | None = None
    """The number of clusters less that of strata, if the design names either."""

    def __post_init__(self) -> None:
        for array in (self.values, self.covariance, self.sampling.ages, self.sampling.masses):
            read_only(array)
        if self.between is not None:
            read_only(self.between)

    @property
    def degrees(self) -> int:
        """The degrees of freedom of the covariance: the resamples', or the design's if fewer."""
        return min(self.bootstrap - 1, self.design_degrees or self.bootstrap)

    def facts(self) -> dict[str, str]:
        """Return labelled lines that say which columns were used, and how."""
        facts = {"Weighted": "yes" if self.sampling.weighted else "no", **self.roles}
        if self.implicates > 1:
            facts["Implicates"] = f"{self.implicates}, pooled by Rubin's rules"
        return facts

    @property
    def names(self) -> pd.Index:
        """The names of the statistics."""
        return pd.Index([label.name for label in self.labels], name="statistic")

    @property
    def statistics(self) -> "pd.Series[float]":
        """The statistics, by name."""
        return pd.Series(self.values.copy(), self.names, name="data")

    @property
    def cov(self) -> pd.DataFrame:
        """Their covariance over resamples of households."""
        return pd.DataFrame(self.covariance.copy(), self.names, self.names)

    @property
    def age_mix(self) -> "pd.Series[float]":
        """Each age's share of the data's weight."""
        masses = self.sampling.masses
        return pd.Series(masses / masses.sum(), pd.Index(self.sampling.ages, name="age"))

    def table(self) -> pd.DataFrame:
        """Return each statistic's value in the `data`, its `std_error`, `profile` and `age`."""
        _, profiles, ages = zip(*self.labels, strict=True)
        columns = {"data": self.values.copy(), "std_error": np.sqrt(np.diag(self.covariance))}
        return pd.DataFrame(columns | {"profile": list(profiles), "age": list(ages)}, self.names)

    def save(self, path: PathLike, *, credit: str | None = None) -> None:
        """Write the summary as JSON, with a line of `credit` for the data."""
        if not isinstance(credit, str | None):
            raise InputError(f"credit is {credit!r:.60}, but must be text.")
        keys = (self if credit is None else replace(self, credit=credit)).to_dict()
        lines = [f" {json.dumps(key)}: {_laid_out(value)}" for key, value in keys.items()]
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    def to_dict(self) -> dict[str, Any]:
        """Return the contents of the file."""
        return self.identity() | {"format_version": _VERSION, "roles": dict(self.roles)}

    def identity(self) -> dict[str, Any]:
        """Return what a checkpoint must share with this. Without a design, it is version 1."""
        design: dict[str, Any] = {}
        if self.design_degrees is not None:
            design["design_degrees"] = self.design_degrees
        if self.between is not None:
            design |= {"implicates": self.implicates, "between": self.between.tolist()}
        statistics = [
            {"name": label.name, "value": value}
            | ({"profile": label.profile, "age": label.age} if label.profile else {})
            for label, value in zip(self.labels, self.values.tolist(), strict=True)
        ]
        return {
            "format": _FORMAT,
            "format_version": 1,
            "credit": self.credit,
            "nobs": self.nobs,
            "households": self.households,
            "bootstrap": self.bootstrap,
            "notes": list(self.notes),
            "auxiliary": list(self.auxiliaries),
            "states": list(self.states),
            "statistics": statistics,
            "unmatched": list(self.unmatched),
            **self.sampling.to_dict(),
            "cov": self.covariance.tolist(),
            **design,
        }

    def measures(self, auxiliary: object = None) -> tuple[list[Measure], Flags]:
        """Return the measures behind the summary, and which of their statistics it holds."""
        pairs = zip(self._resolved(auxiliary), self.states, strict=True)
        measures = [each.measure(state, self.sampling) for each, state in pairs]
        names = pd.Index([label.name for label in labels_of_all(measures)])
        used = names.isin(self.names)
        if list(names[used]) != list(self.names):
            raise InputError("The summary's statistics are not those of its auxiliary.")
        return measures, used

    def _resolved(self, auxiliary: object) -> tuple[Auxiliary, ...]:
        stored = [
            from_keys(keys) if keys["kind"] in BUILT_INS else None for keys in self.auxiliaries
        ]
        if auxiliary is None:
            if None in stored:
                raise InputError(
                    "auxiliary is missing, but the summary was made with a function, which it "
                    "cannot hold. Pass the same auxiliary again."
                )
            return tuple(each for each in stored if each)
        given = checked_auxiliaries(auxiliary)
        made = [each or keys["kind"] for each, keys in zip(stored, self.auxiliaries, strict=True)]
        if [each if each.built_in else each.kind for each in given] != made:
            raise InputError(
                f"auxiliary is {auxiliary!r:.200}, but the summary was made with {made!r:.200}. "
                "Pass that, or summarise the data again."
            )
        return given

    def __repr__(self) -> str:
        table = self.table()[["data", "std_error"]].to_string(max_rows=60)
        facts = [f"{name}: {value}" for name, value in self.facts().items()]
        lines = [self._title, *facts, *table.split("\n"), *self.notes, self.credit]
        return "\n".join(map(one_line, lines)).rstrip()

    def _repr_html_(self) -> str:
        notes = filter(None, (*self.notes, self.credit))
        return display.as_html(
            self._title, self.facts(), self.table()[["data", "std_error"]], notes
        )

    @property
    def _title(self) -> str:
        each = " in each implicate" if self.implicates > 1 else ""
        return f"Summary of {self.nobs:,} rows from {self.households:,} households{each}"


def labels_of_all(measures: list[Measure]) -> list[Label]:
    """Return the labels of several measures. A name that comes again gains a number."""
    labels: dict[str, Label] = {}
    for label in (label for measure in measures for label in measure.labels):
        name, number = label.name, 1
        while name in labels:
            number += 1
            name = f"{label.name} ({number})"
        labels[name] = label._replace(name=name)
    return list(labels.values())


def load_summary(path: PathLike) -> Summary:
    """Read a file that `Summary.save` wrote."""
    text = read_text(path)
    try:
        keys = json.loads(text)
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict) or keys.get("format") != _FORMAT:
        raise InputError(f"{path}: this is not a whole summary. Write one with summarise and save.")
    if keys.get("format_version") not in range(1, _VERSION + 1):
        raise InputError(
            f"{path}: format_version is {keys.get('format_version')!r:.20}, but this lifefolio "
            f"reads up to {_VERSION}. Upgrade lifefolio."
        )
    try:
        summary = _from_dict(keys)
        _check(summary)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path}: the summary is damaged ({reason}). Write it again.") from None
    return summary


def _from_dict(keys: dict[str, Any]) -> Summary:
    rows = keys["statistics"]
    ages, masses, cov = (np.array(keys[name], dtype=float) for name in ("ages", "masses", "cov"))
    patterns = {key: whole_number("patterns", count, 1) for key, count in keys["patterns"].items()}
    given = keys["pattern_weights"] if keys["weighted"] and patterns else {}
    means = {pattern: [float(mean) for mean in row] for pattern, row in given.items()}
    implicates = whole_number("implicates", keys.get("implicates", 1), 1)
    degrees = keys.get("design_degrees")
    return Summary(
        labels=tuple(
            Label(row["name"], row.get("profile"), row.get("age", np.nan)) for row in rows
        ),
        values=np.array([row["value"] for row in rows], dtype=float),
        covariance=cov,
        unmatched=tuple(keys["unmatched"]),
        sampling=Sampling(ages, masses, bool(keys["weighted"]), patterns, means),
        auxiliaries=tuple(keys["auxiliary"]),
        states=tuple(keys["states"]),
        nobs=whole_number("nobs", keys["nobs"], 1),
        households=whole_number("households", keys["households"], 1),
        bootstrap=whole_number("bootstrap", keys["bootstrap"], 2),
        notes=tuple(map(str, keys["notes"])),
        credit=str(keys["credit"]),
        roles={role: str(name) for role, name in keys.get("roles", {}).items()},
        implicates=implicates,
        between=np.array(keys["between"], dtype=float) if implicates > 1 else None,
        design_degrees=None if degrees is None else whole_number("design_degrees", degrees, 1),
    )


def _check(summary: Summary) -> None:
    cov, size, sampling = summary.covariance, summary.values.size, summary.sampling
    if not (size and np.isfinite(summary.values).all()):
        raise ValueError("each of statistics needs a finite value")
    if cov.shape != (size, size) or not (np.isfinite(cov).all() and (np.diag(cov) > 0).all()):
        raise ValueError(f"cov must be {size} by {size}, finite, and positive on its diagonal")
    correlations = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    if not np.allclose(correlations, correlations.T) or np.linalg.eigvalsh(correlations)[0] < -1e-6:
        raise ValueError("cov is not a covariance")
    between = summary.between
    if between is not None and not (between.shape == cov.shape and np.isfinite(between).all()):
        raise ValueError(f"between must be {size} by {size}, and finite")
    rises = sampling.ages.size > 0 and (np.diff(sampling.ages) > 0).all()
    if not (rises and sampling.ages.shape == sampling.masses.shape and (sampling.masses > 0).all()):
        raise ValueError("ages must rise, and each must have a positive mass")
    for pattern in sampling.patterns:
        if len(pattern) != sampling.ages.size or set(pattern) - {"0", "1"}:
            raise ValueError("each of patterns needs one mark for each age")
        if sampling.weighted:
            means = sampling.pattern_weights.get(pattern, [])
            if len(means) != pattern.count("1") or not all(0 < mean < np.inf for mean in means):
                raise ValueError("pattern_weights needs a positive weight for each 1 of a pattern")
    if all(keys["kind"] in BUILT_INS for keys in summary.auxiliaries):
        measures, _ = summary.measures()
        if not (sampling.patterns or all(measure.whole_lives for measure in measures)):
            raise ValueError("patterns is empty")


def _laid_out(value: Any) -> str:
    """Give each row of a list its own line."""
    dumps = partial(json.dumps, ensure_ascii=False, allow_nan=False)
    if isinstance(value, list) and value and isinstance(value[0], list | dict | str):
        return "[\n" + ",\n".join(f"  {dumps(row)}" for row in value) + "\n ]"
    return dumps(value)


def checked_auxiliaries(auxiliary: object) -> tuple[Auxiliary, ...]:
    """Return the statistics that `auxiliary` stands for. None stands for `AgeProfiles()`."""
    if auxiliary is None:
        return (AgeProfiles(),)
    if isinstance(auxiliary, list | tuple) and auxiliary:
        return tuple(map(_as_auxiliary, auxiliary))
    return (_as_auxiliary(auxiliary),)


def from_keys(keys: Mapping[str, Any]) -> Auxiliary:
    """Build a built-in from a table such as {"kind": "age_profiles", "width": 10}."""
    options = dict(keys)
    kind = str(options.pop("kind", "missing"))
    if kind not in BUILT_INS:
        raise InputError(f"kind is {kind:.60}. {suggest(kind, BUILT_INS)}", where="auxiliary")
    known = {each.name: each for each in fields(BUILT_INS[kind])}
    for name in options:
        if name not in known:
            advice = suggest(str(name), known)
            raise InputError(f"{name} is not a key of {kind}. {advice}", where="auxiliary")
    for name, each in known.items():
        if name not in options and each.default is MISSING:
            raise InputError(f"{kind} needs a {name}.", where="auxiliary")
    built: Auxiliary = BUILT_INS[kind](**options)
    return built


def _as_auxiliary(choice: object) -> Auxiliary:
    if isinstance(choice, Auxiliary):
        return choice
    if isinstance(choice, Mapping):
        return from_keys(choice)
    if callable(choice) and not isinstance(choice, type):
        return Function(choice)
    raise InputError(
        f"auxiliary is {choice!r:.80}, but must be AgeProfiles(), Transitions(), "
        "Regression(formula), another built-in such as Probit(formula), Scores(fit, score), a "
        "function from a panel to a Series, or a list of these."
    )
