"""Marginal effects against differences of predictions, and their errors likewise."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_fprime

from lifefolio import InputError, LifefolioWarning
from lifefolio import estimation as est
from lifefolio.estimation.base.sample import Design

LABELS = ["<HS", "HS]:age", ">HS", "50% == age//2"]


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(1)
    table = pd.DataFrame({"age": random.uniform(2, 8, 900), "w": random.uniform(1, 3, 900)})
    table["educ"], table["g"] = random.choice(LABELS, 900), random.integers(0, 3, 900)
    table["a>b"], table["kid"] = random.normal(size=900), random.integers(0, 2, 900)
    return table.assign(d=table.age - 5 + table.g / 2 + 2 * random.normal(size=900) > 0)


@pytest.mark.parametrize(
    ("terms", "variance"),
    [
        ("age * educ + kid", None),
        ("age:educ + C(g)", None),
        ("0 + educ * C(g) + age + kid", None),
        ("educ:C(g) + poly(age, 2):educ", None),
        ("I(age * (educ == '>HS')) + educ + age", None),
        ("age + kid + educ + `a>b`", "educ + `a>b`"),
        ("center(age) * C(g, levels=[2, 0, 1]) + I(g**2):kid + exp(`a>b`)", "age"),
    ],
)
def test_effects_are_differences_of_predictions_whatever_the_labels(data, terms, variance):
    result = est.probit(f"d ~ {terms}", data, variance, "w")
    effects = result.marginal_effects()
    assert "age" in effects.params.index and not effects.notes
    changes = []
    for label in effects.params.index:
        name, _, level = label.partition("[T.")
        if name == "educ":
            changes.append((name, min(LABELS), level[:-1], 1))
        elif name == "g":
            changes.append((name, 2 if "levels" in terms else 0, int(level[:-1]), 1))
        elif name == "kid":
            changes.append((name, 0, 1, 1))
        else:
            changes.append((name, data[name] - 1e-4, data[name] + 1e-4, 2e-4))
    tables = [data.assign(**{name: end}) for name, *ends, _ in changes for end in ends]
    stacked, widths = pd.concat(tables), np.array([change[-1] for change in changes])

    def by_hand(coefficients):
        moved = replace(result, params=pd.Series(coefficients, result.params.index))
        means = (
            moved.predict(stacked).to_numpy().reshape(-1, 2, 900) @ data.w.to_numpy() / data.w.sum()
        )
        return (means[:, 1] - means[:, 0]) / widths

    point = result.params.to_numpy()
    np.testing.assert_allclose(effects.params, by_hand(point), atol=1e-7)
    jacobian = approx_fprime(point, by_hand, 1e-5)
    errors = np.sqrt(np.diag(jacobian @ result.cov.to_numpy() @ jacobian.T))
    np.testing.assert_allclose(effects.std_errors, errors, rtol=2e-3)


def test_a_label_is_no_column(data):
    design = est.probit("d ~ age + educ", data)._design
    assert design.terms_with("age") == ["age"] and len(design.terms_with("educ")) == 3


@pytest.mark.parametrize("term", ["C(age // 2)", "I(age % 2)", "I(kid * (age >= 4))"])
def test_a_step_has_no_derivative(data, term):
    with pytest.warns(LifefolioWarning, match="age has no derivative"):
        assert "age" not in est.probit(f"d ~ {term} + kid", data).marginal_effects().params


@pytest.mark.parametrize("by_hand", [False, True])
def test_the_formula_is_not_evaluated_once_for_each_dummy(data, monkeypatch, by_hand):
    table = data.assign(cell=np.arange(900) % 20)
    table = table.join(pd.get_dummies(table.cell, prefix="c"))
    terms = " + ".join(f"c_{cell}" for cell in range(1, 20)) if by_hand else "C(cell)"
    result, calls, at = est.probit(f"d ~ age + {terms}", table), [], Design.at
    monkeypatch.setattr(Design, "at", lambda *given: calls.append(1) or at(*given))
    assert len(result.marginal_effects().params) == 20 and len(calls) <= 2


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ([1, 5], r"I\(y == 1\)"),
        ([1, 2, 8, 9], r"values are 1, 2, 8, 9.*I\(y == 1\).*no answer"),
        ([0, 100], r"I\(y > 0\)"),
        ([0.5, 1.5, 2.5], r"I\(y > 1.5\)"),
    ],
)
def test_the_advice_on_an_outcome_gives_both_values(data, values, advice):
    with pytest.raises(InputError, match=advice):
        est.probit("y ~ age", data.assign(y=np.resize(values, 900)))
