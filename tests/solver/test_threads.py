import numpy as np
import pytest

import lifefolio as lf
from lifefolio.solver import induction

CHAIN = {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.1, "states": 5}
SHORT = {"first_age": 20, "retirement_age": 24, "last_age": 26}


@pytest.mark.parametrize(
    "changes",
    [
        {"lifecycle": SHORT, "costs": {"entry": 0.05, "per_period": 0.01}},
        {"lifecycle": SHORT, "assets.transitory_correlation": 0.3},
        {"lifecycle": SHORT, "types": [{"weight": 1}, {"weight": 2, "costs": {"entry": 0.1}}]},
        {"lifecycle": None, "income.replacement_rate": None, "preferences.discount_factor": 0.7},
    ],
    ids=["costs", "correlation", "types", "infinite"],
)
def test_a_solution_does_not_depend_on_the_threads_or_the_calls(changes, monkeypatch):
    income = CHAIN | {"transitory_sd": 0.1, "replacement_rate": 0.7}
    model = lf.load_model("cocco-gomes-maenhout").replace({"income": income} | changes)
    monkeypatch.setattr(induction, "_LOOKUPS_PER_THREAD", 1)
    solutions = []
    for threads in ("1", "4"):
        monkeypatch.setenv("LIFEFOLIO_THREADS", threads)
        solutions.append(lf.solve(model))
    monkeypatch.setenv("LIFEFOLIO_THREADS", "1")
    monkeypatch.setattr(induction.Induction, "_lookups_per_period", lambda _: 2)
    for lookups in (1, 6):  # a period in each call, and three
        monkeypatch.setattr(induction, "_LOOKUPS_PER_CALL", lookups)
        solutions.append(lf.solve(model))
    for alone, *others in zip(*(solution.parts for solution in solutions), strict=True):
        for shared in others:
            assert np.array_equal(alone.knots, shared.knots)
            assert np.array_equal(alone.spans, shared.spans)
