import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.calibrations.model import shipped_models
from lifefolio.cli.options import parse_value
from lifefolio.cli.run import recovery_bounds
from lifefolio.core import limits

OUTPUT = Path("lifefolio-output")


def read_csv(path):
    return pd.read_csv(path, engine="pyarrow")  # it rounds correctly on every pandas


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "lifefolio", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Usage: lifefolio" in done.stdout
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "pandas",
        "numba",
        "matplotlib",
        "h5py",
        "lifefolio.calibrations",
    }


def test_version(cli):
    assert cli("--version") == (0, f"lifefolio {lf.__version__}\n", "")


def test_calibrations_lists_and_prints_models(cli):
    listing = cli("calibrations").out
    for name in shipped_models():
        assert name in listing
        Path("copy.toml").write_text(cli("calibrations", name).out, encoding="utf-8")
        assert lf.load_model("copy.toml") == lf.load_model(name)


@pytest.mark.parametrize(
    ("text", "value"),
    [("7", 7), (".5", 0.5), ("[1, 2.5]", [1, 2.5]), ("log", "log"), ('"a"', "a"), ("none", None)],
)
def test_values_of_set(text, value):
    assert parse_value(text) == value
    assert type(parse_value(text)) is type(value)


def test_solve_stores_the_changed_model(cli):
    done = cli("solve model.toml -o p.h5 --set costs.entry=0.1 --set income.centering=log")
    assert (done.code, done.err) == (0, "")
    changes = {"costs.entry": 0.1, "income.centering": "log"}
    assert lf.load_solution("p.h5").model == lf.load_model("model.toml").replace(changes)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--returns common --shocks nodes", {"returns": "common", "shocks": "nodes"}),
        ("--no-deaths --threads 1", {"deaths": False}),
        ("--initial-wealth 2.5", {"initial_wealth": 2.5}),
        ("--initial-wealth sample.txt", {"initial_wealth": [1, 2.5, 4]}),
        ("--returns " + ",".join(["1.1"] * 19), {"returns": [1.1] * 19}),
    ],
)
def test_simulate_gives_the_panel_of_a_script(cli, flags, options):
    solution = lf.solve(lf.load_model("model.toml"))
    solution.save("p.h5")
    Path("sample.txt").write_text("1\r\n2.5\r\n4\r\n", encoding="utf-16")
    assert cli(f"simulate p.h5 --households 30 --seed 4 -o panel.csv {flags}").code == 0
    assert_same(read_csv("panel.csv"), lf.simulate_panel(solution, 30, 4, **options))


def test_an_unseeded_simulation_can_be_repeated_from_its_message(cli):
    cli("solve haliassos-michaelides-infinite -o p.h5")
    seed = cli("simulate p.h5 --households 5 -o a.csv").out.split()[-1].rstrip(".")
    cli(f"simulate p.h5 --households 5 -o b.csv --seed {seed}")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert len(read_csv("a.csv")) == 5 * 100


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml", "absent.toml: there is no such file"),
        ("run coco-gomes-maenhout", "Did you mean cocco-gomes-maenhout?"),
        ("run --set costs.entyr=1", "costs.entyr is not a key. Did you mean entry?"),
        ("run --set costs.entry", "must be KEY=VALUE"),
        ("run --set costs.entry=0,1", "costs.entry is '0,1', but must be a number"),
        ("run --set assets.bond_return=0.02", "2% is 1.02"),
        ("run --set costs.\x1b[31m=1", "costs.\\x1b[31m is not a key"),
        ("run -o model.toml", "this is a file"),
        ("solve model.toml -o model.toml", "End its name in .h5"),
        (
            "solve haliassos-michaelides-infinite -o p.h5 --set preferences.discount_factor=1.4 "
            "--set preferences.risk_aversion=2",
            "discount_factor",
        ),
        ("simulate absent.h5 -o panel.xlsx", ".csv, .dta, .h5, .parquet"),
        ("simulate model.toml -o panel.csv", "model.toml"),
        ("simulate p.h5 -o panel.csv --initial-wealth 10,000", "without commas"),
        ("simulate p.h5 -o panel.csv --initial-wealth model.toml", "line 1"),
        ("simulate p.h5 -o panel.csv --returns comon", "independent, common"),
        ("calibrations participation", "Did you mean participation-cost?"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(cli, line, message):
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert err.startswith("error: ")
    assert message in err
    assert err.count("\n") == 1
    assert [file.name for file in Path().iterdir()] == ["model.toml"]


def test_a_panel_never_replaces_its_policy_file(cli):
    cli("solve model.toml -o p.h5")
    before = Path("p.h5").read_bytes()
    assert cli("simulate p.h5 -o ./p.h5").code == 2
    assert Path("p.h5").read_bytes() == before


def test_a_warning_is_one_plain_line(cli):
    code, _, err = cli("solve model.toml -o p.h5 --set preferences.eis=1.5")
    assert code == 0
    assert err.startswith("warning: preferences: ")
    assert err.count("\n") == 1


def test_run_needs_no_arguments(cli):
    code, out, err = cli("run")
    assert (code, err) == (0, "")
    solution = lf.load_solution(OUTPUT / "policy.h5")
    assert solution.model == lf.load_model("participation-cost")
    panel = lf.simulate_panel(solution, 10_000, 1)
    assert_same(pd.read_stata(OUTPUT / "panel.dta"), panel)
    row = next(line.split() for line in out.splitlines() if line.split()[:1] == ["50"])
    assert row[-2] == f"{panel.query('age == 50')['participates'].mean():.0%}"
    pictures = 2 + 2 * len(solution.model.types)  # participation and thresholds are by type
    assert (OUTPUT / "report.html").read_text(encoding="utf-8").count("<img") == pictures


@pytest.mark.parametrize(
    "flags",
    [
        "haliassos-michaelides-infinite --periods 12 --set costs.entry=0.01",
        "model.toml --set assets.equity_premium=-0.01",
        "model.toml --set lifecycle.last_age=51 --set lifecycle.retirement_age=none",
    ],
)
def test_run_reports_on_unusual_models(cli, flags):
    OUTPUT.mkdir()
    (OUTPUT / "estimates.csv").touch()
    code, out, err = cli(f"run {flags} --households 20 --format csv")
    assert code == 0
    assert "nan" not in out
    assert err.count("\n") == err.count("estimates.csv is left from an earlier run") == 1
    assert flags.split()[-1] in (OUTPUT / "report.html").read_text(encoding="utf-8")


def test_run_recovers_the_preferences(cli):
    code, out, _ = cli("run model.toml --estimate")
    assert code == 0
    rows = {line.split()[0]: line.split()[1:3] for line in out.splitlines() if line}
    assert list(map(float, rows["preferences.risk_aversion"])) == pytest.approx([6, 6], rel=0.05)
    discount = list(map(float, rows["preferences.discount_factor"]))
    assert discount == pytest.approx([0.95, 0.95], abs=0.01)
    assert rows["preferences.risk_aversion"][1] in (OUTPUT / "report.html").read_text("utf-8")
    for text in (out, (OUTPUT / "report.html").read_text("utf-8")):
        assert "Quantile selection is skipped. Holding stocks costs nothing" in text


def test_an_estimate_that_did_not_converge_keeps_its_output_and_exits_3(cli, monkeypatch):
    real = lf.estimation.indirect_inference

    def unconverged(*arguments, **keys):
        return dataclasses.replace(real(*arguments, **keys, households=500), converged=False)

    monkeypatch.setattr(lf.estimation, "indirect_inference", unconverged)
    code, _, err = cli("run model.toml --estimate --households 500")
    assert code == 3
    assert "did not converge" in err
    assert "did not converge" in (OUTPUT / "report.html").read_text(encoding="utf-8")
    assert len(list(OUTPUT.iterdir())) == 4


@pytest.mark.parametrize("aversion", [0.5, 1, 5, 8, 10, 30])
@pytest.mark.parametrize("discount", [0.5, 0.9, 0.96, 1.01])
def test_the_bounds_hold_the_truth_away_from_their_centre(aversion, discount):
    truth = {"preferences.risk_aversion": aversion, "preferences.discount_factor": discount}
    model = lf.load_model("cocco-gomes-maenhout").replace(truth)
    for key, (low, high) in recovery_bounds(model).items():
        assert 0.1 < abs((truth[key] - low) / (high - low) - 0.5) < 0.5


@pytest.mark.parametrize("model", ["model.toml", "participation-cost"])
def test_simulate_says_to_solve_a_model_first(cli, model):
    done = cli(f"simulate {model} -o panel.dta")
    assert done.code == 2
    assert f"lifefolio solve {model} -o policy.h5" in done.err


def test_a_bad_verdict_exits_3_and_its_advice_can_be_pasted(cli):
    bad = cli("check model.toml --households 500 --set numerics.grid_points=6")
    assert (bad.code, bad.err) == (3, "")
    assert "FAILS" in bad.out
    (setting,) = re.findall(r"numerics\.grid_points=\d+", bad.out)
    good = cli(f"check model.toml --households 500 --set {setting}")
    assert (good.code, good.err) == (0, "")
    assert good.out.splitlines()[-1].startswith("The solution is accurate")


def test_run_reports_a_bad_verdict_and_warns_of_it(cli):
    done = cli("run model.toml --households 200 --set numerics.nodes=1 -o out")
    assert done.code == 0
    for text in (done.err, Path("out/report.html").read_text()):
        assert "not accurate enough" in text
        assert "numerics.nodes=7" in text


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
