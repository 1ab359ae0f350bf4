import pytest

from tests.docs.pages import documented_words
from tests.release import interface
from tests.release.interface import additions, broken, current, recorded


def test_every_recorded_promise_is_kept():
    record = recorded()
    assert {"lf.solve", "model.costs.entry", "study.probit.data", "lifefolio run -o"} <= set(record)
    faults = broken(record, current())
    assert not faults, "\n".join(["Users' scripts or files would break:", *faults])


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a, b=1, e=0, *, c=2, d=3)", True),
        ("(a, b=1, *, e=0, d=3, c=2)", True),
        ("(a=0, b=1, c=2, *, d=3)", True),
        ("(a, b=1, *, c=2)", False),
        ("(z, b=1, *, c=2, d=3)", False),
        ("(b=1, a=0, *, c=2, d=3)", False),
        ("(a, e=0, b=1, *, c=2, d=3)", False),
        ("(a, b=2, *, c=2, d=3)", False),
        ("(a, b, *, c=2, d=3)", False),
        ("(a, b=1, *, c=2, d=3, e)", False),
        ("(a, *, b=1, c=2, d=3)", False),
        ("(a, /, b=1, *, c=2, d=3)", False),
        ("exists", False),
    ],
)
def test_a_signature_may_only_grow(now, is_kept):
    assert (not broken({"lf.f": "(a, b=1, *, c=2, d=3)"}, {"lf.f": now})) == is_kept


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ({"model.new": "= 0"}, True),
        ({"model.a": "= 0"}, True),
        ({"model.table": "= None", "model.table.key": "required"}, True),
        ({"model.b": None}, False),
        ({"model.b": "= 2"}, False),
        ({"model.b": "required"}, False),
        ({"model.new": "required"}, False),
        ({"lifefolio run --new": "required"}, False),
    ],
)
def test_keys_and_flags_may_only_grow(change, is_kept):
    old = {"model": "exists", "model.a": "required", "model.b": "= 1", "lifefolio run": "exists"}
    new = {name: promise for name, promise in (old | change).items() if promise}
    assert (not broken(old, new)) == is_kept


@pytest.mark.parametrize(
    ("name", "promise", "is_added"),
    [
        ("lf.new", "(x)", True),
        ("lf.hidden", "(x)", False),
        ("lf.f().new", "exists", True),
        ("lf.f().hidden", "exists", False),
        ("lf.hidden.new", "exists", False),
        ("model.new may be 'two-step'", "exists", True),
        ("model.new may be 'hidden'", "exists", False),
        ("lifefolio run --new-flag", "= None", True),
        ("lifefolio run --new", "= None", False),
        ("lifefolio run argument-2", "= None", True),
        ("lf.f", "(a)", False),
        ("lf.f", "(a, *, new=1)", True),
        ("lf.f", "(a, *, hidden=1)", False),
    ],
)
def test_only_what_the_manual_documents_is_added(name, promise, is_added):
    manual = {"f", "new", "two-step", "lifefolio", "run", "--new-flag"}
    assert (name in additions({"lf.f": "(a)"}, {name: promise}, manual)) == is_added


def test_the_manual_documents_code_and_not_prose_or_private_names():
    words = documented_words()
    assert {"simulate_panel", "risk_aversion", "--by-age", "two-step"} <= words
    assert not {"whose", "METHODS", "_HOMES"} & words


def test_recording_keeps_every_line(tmp_path, monkeypatch):
    before = interface.RECORD.read_text(encoding="utf-8").splitlines()
    new = {"lf.Solution.risk_aversion": "exists", "lf.Solution.in_no_page": "exists"}
    new["lf.estimation.load_study"] = "(source, *, seed=0)"
    promises = recorded() | new
    monkeypatch.setattr(interface, "RECORD", tmp_path / "interface.txt")
    monkeypatch.setattr(interface, "current", lambda: promises)
    interface.RECORD.write_text("\n".join(before) + "\n", encoding="utf-8")
    for _ in range(2):
        interface.main([])
    after = interface.RECORD.read_text(encoding="utf-8").splitlines()
    added = ["lf.Solution.risk_aversion: exists", "lf.estimation.load_study: (source, *, seed=0)"]
    assert [line for line in after if line not in added] == before
    assert len(after) == len(before) + 2

    promises["lf.estimation.load_study"] = "(source)"
    with pytest.raises(SystemExit, match="the record is unchanged"):
        interface.main([])
    assert interface.RECORD.read_text(encoding="utf-8").splitlines() == after
