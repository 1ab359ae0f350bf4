"""A fitted earnings process as the income of a model: a Markov chain that varies with age."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from lifefolio.calibrations.chains import log_profile
from lifefolio.calibrations.compounding import compound_keys
from lifefolio.calibrations.keys import IN_SOLVER_UNITS, WITH_EARNINGS
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.tables import PROFILE_KEYS, TABLES
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.earnings.process import EarningsProcess

_RANKS = 1000  # equally likely points that stand for η at an age
_SHOCKS = 400  # and for the shock that moves each of them
_MAX_SCORE = 3.0  # the bins are of equal width in normal scores, out to this many sds
_MAX_BINS = 50
_DECIMALS = 5  # far below the error of the bins, and short enough to read


@single_blas
def with_earnings(model: Model, process: Any, states: int = 21, transitory_nodes: int = 9) -> Model:
    """Return the model with the income risk of a fitted process, or of `fit_earnings`' estimate.

    The model keeps its age profile, `centering` and `replacement_rate`, and takes the length of the
    process's periods. Working ages outside the data take the process of the nearest age within it.
    """
    if not isinstance(model, Model):
        raise InputError(f"model must come from load_model, not {model!r:.60}.")
    WITH_EARNINGS.require(model)
    process = getattr(process, "process", process)
    if not isinstance(process, EarningsProcess):
        raise InputError(
            f"process must be the result of fit_earnings, or its .process, not {process!r:.60}."
        )
    for name, count in (("states", states), ("transitory_nodes", transitory_nodes)):
        if whole_number(name, count, 2) > _MAX_BINS:
            raise InputError(f"{name} is {count}, but must be at most {_MAX_BINS}.")
    if model.lifecycle is None:
        raise InputError("An earnings process varies with age. Add a [lifecycle] to the model.")
    ratio = process.years / model.lifecycle.years_per_period
    if abs(ratio / max(round(ratio), 1) - 1) > 1e-9:
        raise InputError(
            f"lifecycle.years_per_period is {model.lifecycle.years_per_period:g}, but the process "
            f"moves every {process.years:g} years. Use a model whose period divides that."
        )
    if any(kind.assets.permanent_correlation for kind in model.kinds()):
        warn("assets.permanent_correlation is dropped: the chain moves independently of the stock.")
    kinds = [_without_income_risk(kind, round(ratio)) for kind in model.kinds()]
    cycles = [kind.lifecycle for kind in kinds if kind.lifecycle is not None]
    spans = [max(cycle.working_periods, 1) for cycle in cycles]
    ages = np.clip(cycles[0].ages[: max(spans)], np.min(process.ages), np.max(process.ages))
    values, transitions, first = _persistent_chain(process, ages, states)
    shocks, probabilities = _transitory_nodes(process, ages, transitory_nodes)
    for number, span in enumerate(spans):
        kinds[number] = kinds[number].replace(
            {
                "income.kind": "markov",
                "income.centering": model.for_type(number).income.centering,
                "income.values": values[:span],
                "income.transitions": transitions[: span - 1] if span > 1 else np.eye(states),
                "income.first_probabilities": first,
                "income.transitory_values": shocks[:span],
                "income.transitory_probabilities": probabilities,
            }
        )
    return _join_types(model, kinds) if model.types else kinds[0]


def _without_income_risk(model: Model, count: int) -> Model:
    """Return one type with its amounts in money, periods `count` times as long and sure income."""
    income, lifecycle = model.income, model.lifecycle
    kept = {key: getattr(income, key) for key in (*PROFILE_KEYS, "replacement_rate")}
    changes: dict[str, Any] = {"income": kept, "assets.permanent_correlation": 0.0}
    changes |= {f"numerics.{key}": None for key in ("grid_points", "grid_max", "grid_scale")}
    if income.kind == "permanent" and lifecycle is not None:
        working = max(lifecycle.working_periods, 1)
        unit = float(np.exp(log_profile(lifecycle, income)[:working]).mean())
        for key in IN_SOLVER_UNITS:
            if isinstance(model.get(key), float):
                changes[key] = model.get(key) * unit
    model = model.replace(changes)
    return model.replace(compound_keys(model, count))


def _join_types(model: Model, kinds: list[Model]) -> Model:
    """Return the types as one model. The first type's keys are the shared ones."""
    own = [kind.model_dump(mode="json", exclude={"types"}, exclude_none=True) for kind in kinds]
    shared: dict[str, Any] = {
        table: {key: value for key, value in keys.items() if all(key in one[table] for one in own)}
        for table, keys in own[0].items()
    }
    types: Any = []
    for each, keys in zip(model.types, own, strict=True):
        differences = {
            f"{table}.{key}": value
            for table in TABLES
            for key, value in keys[table].items()
            if value != shared[table].get(key)
        }
        types.append({"weight": each.weight, "traits": each.traits, **differences})
    return Model(**shared, types=types)


def _persistent_chain(process: EarningsProcess, ages: Floats, states: int) -> tuple[Floats, ...]:
    """Return the values by age, the transitions and the probabilities of the states.

    A state is a bin of ranks of η at its age, and its value is the mean of η in the bin. The
    process itself carries the distribution from age to age, so the bins' errors do not pile up.
    """
    sizes = _bin_sizes(states, _RANKS)
    bins = np.repeat(np.arange(states), sizes)
    points = _sorted(process.initial(ages[0], _midpoints(_RANKS * _SHOCKS)), ages[0])
    points = points.reshape(_RANKS, _SHOCKS).mean(axis=1)
    values, transitions = [np.bincount(bins, points) / sizes], []
    origins, shocks = bins.repeat(_SHOCKS), np.tile(_midpoints(_SHOCKS), _RANKS)
    for age in ages[1:]:
        reached = process.transition(points.repeat(_SHOCKS), age, shocks)
        order = np.argsort(reached, kind="stable")
        # After sorting, position i lies in bin origins[i], and came from bin origins[order[i]].
        counts = np.bincount(origins[order] * states + origins, minlength=states**2)
        transitions.append(counts.reshape(states, states) / (sizes[:, None] * _SHOCKS))
        points = _sorted(reached[order], age).reshape(_RANKS, _SHOCKS).mean(axis=1)
        values.append(np.bincount(bins, points) / sizes)
    return np.round(values, _DECIMALS), np.round(transitions, _DECIMALS), sizes / _RANKS


def _transitory_nodes(process: EarningsProcess, ages: Floats, nodes: int) -> tuple[Floats, Floats]:
    """Return the shock's means in bins of ranks by age, stretched to keep its variance."""
    sizes = _bin_sizes(nodes, 10 * _RANKS)
    bins, probabilities, rows = np.repeat(np.arange(nodes), sizes), sizes / sizes.sum(), []
    for age in ages:
        points = _sorted(process.transitory(age, _midpoints(len(bins))), age)
        deviations = np.bincount(bins, points) / sizes - points.mean()
        sd = np.sqrt(probabilities @ deviations**2)
        rows.append(points.mean() + deviations * (points.std() / sd if sd > 1e-12 else 0))
    return np.round(rows, _DECIMALS), probabilities


def _bin_sizes(bins: int, points: int) -> Integers:
    """Return how many of the sorted points fall in each bin: fewer in the tails, never none."""
    scores = np.linspace(-_MAX_SCORE, _MAX_SCORE, bins + 1)[1:-1]
    edges = np.round(ndtr(scores) * (points - bins)).astype(np.int64) + np.arange(1, bins)
    return np.asarray(np.diff(edges, prepend=0, append=points))


def _midpoints(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _sorted(logs: Floats, age: float) -> Floats:
    """Return draws in order, since fitted quantiles may cross, and refuse those that explode."""
    if not np.abs(logs).max() < 20:
        raise InputError(
            f"The process takes log earnings to {np.abs(logs).max():.3g} from their profile at age "
            f"{age:g}. Fit it to residuals of log earnings, or with lower degrees."
        )
    return np.sort(logs)
