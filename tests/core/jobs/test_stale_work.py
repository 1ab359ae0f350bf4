"""Neither a checkpoint nor an open pool gives the results of code that has since been edited."""

import multiprocessing
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from types import ModuleType

import pytest

import lifefolio as lf
from lifefolio.core.jobs import sameness
from lifefolio.core.jobs.job import Job

# Each script's f returns the number that stands for N. The module `mine` holds `scale = N`.
SCRIPTS = {
    "class constant": "class C: n = N\ndef f(_): return C.n",
    "inherited": "class B: n = N\nclass C(B): pass\nc = C()\ndef f(_): return c.n",
    "nested class": "class C:\n class D: n = [N]\ndef f(_): return C.D.n[0]",
    "metaclass": "class M(type): n = N\nclass C(metaclass=M): pass\ndef f(_): return C.n",
    "property": "class C:\n @property\n def n(s): return N\ndef f(_): return C().n",
    "cached property": "import functools\nclass C:\n @functools.cached_property\n"
    " def n(s): return N\nc = C()\ndef f(_): return c.n",
    "static method": "class C:\n @staticmethod\n def n(): return N\ndef f(_): return C.n()",
    "class method": "class C:\n @classmethod\n def n(c): return N\ndef f(_): return C.n()",
    "slots": "class C: __slots__ = 'n', '__dict__'\nc = C(); c.n = N; c.m = 0\n"
    "def f(_): return c.n",
    "dataclass": "import dataclasses as d\n@d.dataclass\nclass C:\n"
    " n: list = d.field(default_factory=lambda: [N])\ndef f(_): return C().n[0]",
    "named tuple": "import typing\nclass C(typing.NamedTuple):\n m: int\n def n(s): return N\n"
    "c = C(0)\ndef f(_): return c.n()",
    "enum": "import enum\nclass C(enum.Enum):\n A = 0\n def n(s): return N\n"
    "c = C.A\ndef f(_): return c.n()",
    "namespace": "import types\nc = types.SimpleNamespace(n=N)\ndef f(_): return c.n",
    "function's attribute": "def f(_): return f.n\nf.n = N",
    "cached function": "import functools\n@functools.cache\ndef g(): return N\n"
    "def f(_): return g()",
    "module": "import mine\ndef f(_): return mine.scale",
    "module's function": "import mine\ndef f(_): return mine.get()",
    "module as argument": "import mine\ndef g(m): return m.scale\ndef f(_): return g(mine)",
    "computed name": "import mine\ndef f(_): return getattr(mine, 'SCALE'.lower())",
    "inner import": "def f(_):\n from mine import get\n return get()",
    "globals": "n = N\ndef f(_): return globals()['n']",
    "query": "import pandas as pd\nn = N\n"
    "def f(_): return len(pd.DataFrame({'x': [0, 1]}).query('x < @n'))",
    "libraries": "import logging, numpy as np\nfrom scipy.stats import norm\n"
    "log, draw, law = logging.getLogger('a'), np.random.normal, norm(N)\n"
    "def f(_): log.debug(draw()); return int(law.mean())",
    "environment": "import os\ndef f(_): return int(os.environ['MY_SCALE'])",
    "data file": "def f(_):\n with open('scale.csv') as file: return int(file.read())",
}
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="a notebook's pool is forked")


@pytest.fixture
def define(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(script, number):
        monkeypatch.setenv("MY_SCALE", str(number))
        (tmp_path / "scale.csv").write_text(str(number))
        for name, source in ("mine", "scale = N\ndef get(): return scale"), ("script", script):
            monkeypatch.setitem(sys.modules, name, ModuleType(name))
            exec(re.sub(r"\bN\b", str(number), source), vars(sys.modules[name]))
        return sys.modules["script"].f

    return run


def result(function, executor=None, checkpoint=None):
    with Job("Test", {"function": function}, executor, checkpoint) as job:
        return job.map(function, [0])[0]


def forked():
    return ProcessPoolExecutor(1, multiprocessing.get_context("fork"))


@pytest.mark.parametrize("kind", SCRIPTS)
def test_a_checkpoint_resumes_the_same_code_and_refuses_an_edit(define, kind):
    for _ in range(2):
        assert result(define(SCRIPTS[kind], 1), checkpoint="run.h5") == 1
    edited = define(SCRIPTS[kind], 2)
    with pytest.raises(lf.InputError, match="differs in: function"):
        result(edited, checkpoint="run.h5")
    assert result(edited) == 2


def test_an_edit_that_the_function_cannot_reach_is_no_obstacle(define):
    for number in 1, 2:
        function = define("import mine\nreal = N\ndef f(x): return mine and x.real", number)
        assert result(function, checkpoint="run.h5") == 0


def test_what_cannot_be_read_is_not_taken_to_be_the_same(define):
    script = "g = (n for n in [N])\ndef f(_): return next(g)"
    with pytest.warns(lf.LifefolioWarning, match="cannot be resumed.*generator"):
        assert result(define(script, 1), checkpoint="run.h5") == 1
    with pytest.raises(lf.InputError, match="cannot be shown to be of the same study"):
        result(define(script, 2), checkpoint="run.h5")


@needs_fork
@pytest.mark.parametrize("kind", ["class constant", "property", "module's function", "libraries"])
def test_an_open_pool_refuses_an_edit(define, kind):
    with forked() as pool:
        assert result(define(SCRIPTS[kind], 1), pool) == 1
        with pytest.raises(lf.InputError, match="start a new pool"):
            result(define(SCRIPTS[kind], 2), pool)
        assert result(define(SCRIPTS[kind], 1), pool) == 1


SPAWNING = """
import dataclasses, enum, functools, typing
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.parallel import process_pool

class Kind(enum.Enum):
    ONE = 1

class Pair(typing.NamedTuple):
    kind: Kind = Kind.ONE

@dataclasses.dataclass(frozen=True)
class Config:
    pair: Pair = Pair()

@functools.cache
def work(number):
    return number + Config().pair.kind.value

if __name__ == "__main__":
    with process_pool(1) as pool, Job("Test", {}, pool) as job:
        assert job.map(work, [1]) == [2]
"""


def test_a_worker_that_imports_the_same_script_is_accepted(tmp_path):
    (tmp_path / "script.py").write_text(SPAWNING)
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True)


@needs_fork
def test_a_worker_may_fill_a_cache_of_its_own(define):
    function = define("cache = {}\ndef f(x): return cache.setdefault(x, N)", 1)
    with forked() as pool:
        assert [result(function, pool), result(function, pool)] == [1, 1]


@needs_fork
def test_a_worker_on_another_version_is_refused_and_the_checkpoint_stays(monkeypatch, tmp_path):
    result(abs, checkpoint=tmp_path / "run.h5")
    before = (tmp_path / "run.h5").read_bytes()
    with forked() as pool:
        assert result(abs, pool) == 0
        monkeypatch.setattr(sameness, "package_version", lambda: "99")
        with (
            pytest.raises(lf.InputError, match="this process runs 99"),
            Job("Test", {"function": abs}, pool, tmp_path / "run.h5") as job,
        ):
            job.map(abs, [0, 1])
    assert (tmp_path / "run.h5").read_bytes() == before


@pytest.mark.parametrize("interrupted_first", [False, True])
def test_a_refused_study_does_not_block_its_correction(tmp_path, interrupted_first):
    file = tmp_path / "run.h5"
    for error in [KeyboardInterrupt] * interrupted_first + [lf.InputError]:
        with pytest.raises(error), Job("Test", {"formula": "y ~ 1"}, None, file) as job:
            job.map(abs, [-1])
            raise error
    assert file.exists() == interrupted_first  # an earlier run's work is not thrown away
    with Job("Test", {"formula": "y ~ x"}, None, file) as job:
        assert job.map(float, [-1], name="abs") == [-1]
    with pytest.raises(lf.InputError, match="differs in: formula"):
        Job("Test", {"formula": "y ~ z"}, None, file)
