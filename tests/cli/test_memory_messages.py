"""Too little memory ends a command with one line."""

import pytest

from lifefolio.core import limits


@pytest.mark.parametrize(
    "failure", [MemoryError(), RuntimeError("can't start new thread"), OSError("no libllvmlite.so")]
)
def test_a_shortage_that_escapes_the_limits_is_one_line(cli, monkeypatch, failure):
    def fail(*_):
        raise failure

    monkeypatch.setattr("lifefolio.solver.solve.solve_with", fail)
    monkeypatch.setattr(limits, "memory_room", lambda: limits.Room(10**6, "a memory limit"))
    ended = cli("solve model.toml -o policy.h5")
    assert ended.code == 2 and "memory" in ended.err and ended.err.count("\n") == 1
    if not isinstance(failure, MemoryError):  # with memory to spare, the cause is another
        monkeypatch.setattr(limits, "memory_room", lambda: limits.Room(10**10, "a limit"))
        with pytest.raises(type(failure)):
            cli("solve model.toml -o policy.h5")


def test_run_refuses_too_many_households_before_it_solves(cli):
    ended = cli("run model.toml --households 900000000")
    assert ended.code == 2 and "Too many rows" in ended.err and "Solving" not in ended.out
