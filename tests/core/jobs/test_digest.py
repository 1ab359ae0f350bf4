"""A checkpoint outlasts a new key at its default, and a moved module."""

import dataclasses
import tomllib
from pathlib import Path

import pytest
from pydantic import create_model

import lifefolio as lf
from lifefolio.core import jobs
from lifefolio.core.jobs.digest import digest
from lifefolio.simulate.survey import Survey

est = lf.estimation
RELEASED = tomllib.loads(Path(jobs.__file__).with_name("released.toml").read_text("utf-8"))
MODEL = lf.load_model("participation-cost")
TYPED = MODEL.replace({"types": [{"weight": 0.4}, {"weight": 0.6, "costs": {"entry": 0.1}}]})


def later_table(table, **new_keys):
    """Return the table as a later version would build it: in another module, with more keys."""
    kind = type(table)
    later = create_model(kind.__name__, __base__=kind, __module__="lifefolio.moved", **new_keys)
    return later.model_construct(**{key: getattr(table, key) for key in kind.model_fields})


def later_record(record, **values):
    """Do the same for a dataclass, whose new field is `new_key`."""
    kind = type(record)
    fields = [("new_key", object, dataclasses.field(default=0.5))]
    later = dataclasses.make_dataclass(kind.__name__, fields, bases=(kind,), frozen=True)
    later.__module__ = "lifefolio.moved"
    return later(**dataclasses.asdict(record), **values)


@pytest.mark.parametrize("table", [MODEL, MODEL.costs, Survey(every=2)])
@pytest.mark.parametrize(("kind", "default"), [(float, 0.5), (float | None, None)])
def test_a_new_key_counts_only_off_its_default(table, kind, default):
    later = later_table(table, new_key=(kind, default))
    changed = [later.model_copy(update={"new_key": value}) for value in (0.0, 1.0)]
    assert digest(later) == digest(table)
    assert len({digest(each) for each in (table, *changed)}) == 3


def test_a_new_key_inside_a_model_counts_only_off_its_default():
    costs = later_table(MODEL.costs, new_key=(float, 0.5))
    model = later_table(MODEL, costs=(type(costs), ...))
    assert digest(model.model_copy(update={"costs": costs})) == digest(MODEL)
    changed = costs.model_copy(update={"new_key": 1.0})
    assert digest(model.model_copy(update={"costs": changed})) != digest(MODEL)


def test_a_new_key_in_a_list_of_tables_counts_only_off_its_default():
    first, second = TYPED.types
    later = later_table(second, new_key=(float, 0.5))
    assert digest(TYPED.model_copy(update={"types": (first, later)})) == digest(TYPED)
    changed = later.model_copy(update={"new_key": 1.0})
    assert digest(TYPED.model_copy(update={"types": (first, changed)})) != digest(TYPED)


def test_a_new_table_counts_only_off_its_defaults():
    costs = type(MODEL.costs)
    later = later_table(MODEL, new_table=(costs, costs()))
    assert digest(later) == digest(MODEL)
    assert digest(later.model_copy(update={"new_table": costs(entry=0.1)})) != digest(MODEL)


@pytest.mark.parametrize(
    "auxiliary",
    [est.AgeProfiles(width=10), est.Transitions(), est.Regression("y ~ x"), est.Probit("y ~ x")],
)
def test_a_new_field_of_an_auxiliary_counts_only_off_its_default(auxiliary):
    assert digest(later_record(auxiliary)) == digest(auxiliary)
    changed = [later_record(auxiliary, new_key=value) for value in (None, 1.0)]
    assert len({digest(each) for each in (auxiliary, *changed)}) == 3


@pytest.mark.parametrize("value", [lf.Model, lf.solve, est.AgeProfiles, lf.read_table])
def test_moving_our_code_keeps_its_digest(monkeypatch, value):
    before = digest(value)
    for module in (RELEASED["modules"][value.__name__], "lifefolio.moved"):
        monkeypatch.setattr(value, "__module__", module)
        assert digest(value) == before


def test_the_module_of_anothers_code_counts(monkeypatch):
    before = digest(tomllib.loads)
    monkeypatch.setattr(tomllib.loads, "__module__", "json")
    assert digest(tomllib.loads) != before
