import pytest

from tests.release.interface import broken, current, recorded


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
