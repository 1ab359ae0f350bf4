"""Long runs through the command: on processes, on a real Dask cluster, and after a kill."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import h5py
import pytest

import lifefolio as lf
from lifefolio.core.jobs import job

SWEEP = "sweep model.toml --vary costs.per_period=0,0.01,0.02 --vary costs.entry=0,0.05,0.1,0.2"
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# These studies are so short that they could end before a checkpoint is due.
EAGER_COMMAND = (
    "from lifefolio import cli; from lifefolio.core.jobs import job; "
    "job._SECONDS_BETWEEN_WRITES = job._WORK_PER_WRITE = 0; cli.main()"
)


@contextmanager
def running(module, *arguments):
    with Path(f"{module}.log").open("a") as log:
        start = ["-c", EAGER_COMMAND] if module == "lifefolio" else ["-m", module]
        command = [sys.executable, *start, *arguments]
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def stored(checkpoint):
    if not Path(checkpoint).exists():
        return 0
    with h5py.File(checkpoint, locking=False) as store:
        return store.attrs["count"]


@pytest.fixture
def cluster(cli):
    """Give a client of a `dask scheduler`, and its two `dask worker` processes by name."""
    distributed = pytest.importorskip("distributed")
    file = Path("scheduler.json")
    with ExitStack() as stack:
        options = [*LOCAL, "--port", "0", "--scheduler-file", file]
        scheduler = stack.enter_context(running("dask", "scheduler", *options))
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        options = [address, *LOCAL, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
        workers = {
            name: stack.enter_context(running("dask", "worker", *options, "--name", name))
            for name in "ab"
        }
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, workers, scheduler


def is_busy(client, name):
    workers = client.scheduler_info()["workers"]
    (address,) = (address for address, worker in workers.items() if worker["name"] == name)
    return bool(client.processing()[address])


def test_two_workers_and_a_checkpoint_give_the_sweep_of_one_process(cli):
    assert cli(SWEEP, "-o", "one").code == 0
    assert cli(SWEEP, "-o", "two", "--workers", "2", "--checkpoint", "run.h5").code == 0
    assert stored("run.h5") == 12
    assert cli(SWEEP, "-o", "resumed", "--checkpoint", "run.h5").code == 0
    assert len({Path(run, "sweep.csv").read_text() for run in ("one", "two", "resumed")}) == 1
    refused = cli(SWEEP, "--checkpoint", "run.h5", "--seed", "2")
    assert refused.code == 2 and "differs in: seed." in refused.err


def test_workers_and_a_scheduler_exclude_each_other(cli):
    refused = cli(SWEEP, "--workers", "2", "--scheduler", "unused")
    assert refused.code == 2 and "not both" in refused.err


def test_a_missing_extra_names_its_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused = cli(SWEEP, "--scheduler", "unused")
    assert refused.code == 2 and 'pip install ".[cluster]"' in refused.err


def test_a_scheduler_that_does_not_answer_is_named(cli):
    pytest.importorskip("distributed")
    config = pytest.importorskip("dask.config")
    with socket.socket() as deaf, config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        refused = cli(SWEEP, "--scheduler", address)
    assert refused.code == 2 and f"No Dask scheduler answers at '{address}'" in refused.err


@pytest.mark.slow
def test_a_cluster_gives_the_sweep_of_one_process(cli, cluster):
    assert cli(SWEEP, "-o", "one").code == 0
    assert cli(SWEEP, "-o", "dask", "--scheduler", cluster[0].scheduler.address).code == 0
    assert Path("dask/sweep.csv").read_text() == Path("one/sweep.csv").read_text()


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run_with_a_message(cluster, monkeypatch):
    client, _, scheduler = cluster
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")
    with running("lifefolio", *SWEEP.split(), "--scheduler", client.scheduler.address) as run:
        wait_until(lambda: is_busy(client, "a"), run)
        client.close()
        scheduler.kill()
        assert run.wait(120) == 2
    assert "error: The executor gave up the work" in Path("lifefolio.log").read_text()


STUDY = """\
method = "indirect_inference"
model = "model.toml"
data = "panel.csv"
households = 15000

[parameters]
preferences.risk_aversion = [2, 15]
preferences.discount_factor = [0.8, 0.995]
costs.per_period = [0, 0.03]
"""


@pytest.fixture
def unbroken(cli):
    """Write a study and its data, and give what one process makes of them."""
    model = lf.load_model("model.toml").replace({"costs.per_period": 0.01})
    lf.simulate_panel(lf.solve(model), 1000, seed=1).to_csv("panel.csv", index=False)
    Path("study.toml").write_text(STUDY)
    assert cli("estimate study.toml -o one").code == 0
    return written("one")


def written(folder):
    return [Path(folder, name).read_text() for name in ("estimates.csv", "fit.csv")]


@pytest.mark.slow
def test_two_workers_give_the_estimates_of_one_process(cli, unbroken):
    assert cli("estimate study.toml -o two --workers 2").code == 0
    assert written("two") == unbroken


@pytest.mark.slow
def test_a_cluster_gives_the_same_estimates_also_if_a_worker_is_killed(cli, unbroken, cluster):
    client, workers, _ = cluster
    command = ["estimate", "study.toml", "--scheduler", client.scheduler.address, "-o"]
    assert cli("", *command, "whole").code == 0
    assert written("whole") == unbroken
    with running("lifefolio", *command, "hurt") as run:
        wait_until(lambda: stored("hurt/checkpoint.h5") > 5, run)
        wait_until(lambda: is_busy(client, "b"), run)
        workers["b"].kill()
        assert run.wait(300) == 0
    assert len(client.nthreads()) == 1
    assert written("hurt") == unbroken


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--workers", "2"]])
def test_a_killed_run_resumes_to_the_same_estimates(cli, unbroken, options, monkeypatch):
    computed, compute = [], job.as_finished

    def counting(function, items, *rest):
        computed.extend(items)
        return compute(function, items, *rest)

    with running("lifefolio", "estimate", "study.toml", "-o", "killed", *options) as run:
        wait_until(lambda: stored("killed/checkpoint.h5") > 25, run)
    assert run.returncode == -signal.SIGKILL and not Path("killed/estimates.csv").exists()
    kept = stored("killed/checkpoint.h5")
    monkeypatch.setattr(job, "as_finished", counting)
    assert cli("estimate study.toml -o killed").code == 0
    assert written("killed") == unbroken
    resumed = len(computed)
    cli("estimate study.toml -o afresh")
    assert len(computed) - resumed == kept + resumed


@pytest.mark.slow
def test_a_monte_carlo_study_is_the_same_on_a_cluster_and_when_resumed(cluster):
    model = lf.load_model("model.toml")
    bounds = {"preferences.risk_aversion": (2, 15)}
    study = partial(
        lf.estimation.monte_carlo,
        partial(lf.simulate_panel, lf.solve(model), 500),
        partial(lf.estimation.indirect_inference, model, parameters=bounds, households=1000),
        {"preferences.risk_aversion": 6},
    )
    study(2, executor=cluster[0].get_executor(), checkpoint="run.h5")
    here = study(3)
    assert study(3, checkpoint="run.h5").draws.equals(here.draws)
