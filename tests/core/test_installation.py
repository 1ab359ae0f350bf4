"""A read-only install. A file stands where each folder would be, which stops even root."""

import os
import subprocess
import sys

import pytest
from numba import config

import lifefolio as lf
from lifefolio.core.installation import ensure_cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the folders are Linux's")

KERNEL = """\
from lifefolio.core.kernels.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""
USE = "from installed import double; print(double(21), len(double.stats.cache_hits))"


@pytest.fixture
def site(tmp_path):
    (tmp_path / "installed.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()
    (tmp_path / "no-home").touch()
    (tmp_path / "tmp").mkdir()
    return tmp_path


@pytest.mark.parametrize(
    ("home", "cache"),
    [pytest.param("home", "home/.cache", marks=pytest.mark.slow), ("no-home", "tmp")],
)
def test_a_second_run_loads_what_the_first_compiled(site, home, cache):
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"HOME": str(site / home), "TMPDIR": str(site / "tmp")}
    for loaded in "01":
        run = subprocess.run(
            [sys.executable, "-c", USE], cwd=site, env=environment, capture_output=True, text=True
        )
        assert (run.stdout.split(), run.stderr) == (["42", loaded], "")
    assert len(list((site / cache).rglob("*.nbi"))) == 1


@pytest.mark.parametrize("kind", ["open to others", "a link"])
def test_a_folder_that_others_could_fill_is_not_used(site, monkeypatch, kind):
    usual = site / "tmp" / f"lifefolio-cache-{os.getuid()}"
    if kind == "a link":
        (site / "elsewhere").mkdir(mode=0o700)
        usual.symlink_to(site / "elsewhere")
    else:
        usual.mkdir()
        usual.chmod(0o777)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("XDG_CACHE_HOME", str(site / "no-home"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr("tempfile.tempdir", str(site / "tmp"))
    monkeypatch.setattr(config, "CACHE_DIR", "")
    with pytest.warns(lf.LifefolioWarning, match="Set NUMBA_CACHE_DIR"):
        ensure_cache("installed")
    (private,) = set((site / "tmp").iterdir()) - {usual}
    assert os.environ["NUMBA_CACHE_DIR"] == str(private)
    assert str(private) == config.CACHE_DIR
    assert private.stat().st_mode & 0o077 == 0
