"""A cache that is damaged, full, closed or shared never stops a run, nor changes its numbers."""

import os
import subprocess
import sys
import tempfile

import pytest
from numba import config

from lifefolio.core import installation
from lifefolio.core.kernels import compiled

SOURCE = """\
from lifefolio.core.kernels.compiled import kernel
from numba import njit

@{decorator}
def double(x):
    return 2 * x
"""
DAMAGE = {
    "empty": lambda content: b"",
    "halved": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:300] + bytes(1500) + content[1800:],
}
internals = pytest.mark.skipif(bool(compiled.WHY_PLAIN), reason="needs Numba's private parts")


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Define a kernel anew, as a new process would. Outside lifefolio, it has plain files."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(installation, "_unsaved", set())

    def define(package):
        file, module = tmp_path / f"{package}.py", type(sys)(f"{package}.trial")
        source = SOURCE.format(decorator="njit(cache=True)" if package == "quantecon" else "kernel")
        if not file.exists():
            file.write_text(source)
        module.__file__ = str(file)
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(compile(source, file, "exec"), vars(module))
        return module.double

    return define


PACKAGES = ["lifefolio", pytest.param("quantecon", marks=internals), "plain"]


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(define, tmp_path, package, suffix):
    define(package)(21)
    for kind, damage in DAMAGE.items():
        if kind == "zeroed" and (suffix == "nbi" or package == "plain" or compiled.WHY_PLAIN):
            continue  # this takes the checksum
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        for loaded in (0, 1):
            double = define(package)
            assert (double(21), len(double.stats.cache_hits)) == (42, loaded), kind


@internals
def test_code_that_lands_in_the_file_of_other_code_is_not_run(define, tmp_path):
    double = define("lifefolio")
    double(21), double(0.25)
    first, second = tmp_path.rglob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    double = define("lifefolio")
    assert (double(21), double(0.25), len(double.stats.cache_hits)) == (42, 0.5, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("package", PACKAGES)
def test_a_full_disk_costs_one_line(define, caplog, package):
    import resource

    double, before = define(package), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
    try:
        results = double(21), double(0.25)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert results == (42, 0.5)
    (line,) = caplog.messages
    assert "NUMBA_CACHE_DIR" in line


@pytest.mark.filterwarnings("ignore:There is no folder")
@pytest.mark.parametrize("package", PACKAGES)
def test_a_kernel_runs_where_nothing_can_be_written(define, monkeypatch, package):
    def deny(*arguments, **keywords):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "mkdir", deny)
    monkeypatch.setattr(os, "open", deny)
    assert define(package)(21) == 42


def test_a_folder_that_windows_denies_is_tried_once(define, tmp_path, monkeypatch):
    """There `os.access` says yes, and `tempfile` answers a denial by trying another name."""
    closed, usual, tries = tmp_path / "__pycache__", os.open, []

    def deny(path, *arguments, **keywords):
        if not str(path).startswith(str(closed)):
            return usual(path, *arguments, **keywords)
        tries.append(path)
        assert len(tries) < 10
        raise PermissionError(13, "Access is denied")

    windows = type(sys)("os")
    vars(windows).update(vars(os), name="nt", open=deny)
    monkeypatch.setattr(os, "open", deny)
    monkeypatch.setattr(tempfile, "_os", windows)
    monkeypatch.setattr(tempfile, "_O_TMPFILE_WORKS", False, raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(installation, "_user_cache", lambda: tmp_path / "user")
    assert define("lifefolio")(21) == 42
    assert len(tries) == 1 and len(list((tmp_path / "user").rglob("*.nbc"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("plain", ["", "1"])
def test_two_processors_share_no_file(tmp_path, plain):
    use = "from lifefolio.core.kernels.normals import lognormals as f; import numpy as np\n"
    use += "assert f(np.zeros(64), 0, 1)[0] == 1"
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "LIFEFOLIO_PLAIN_NUMBA": plain}
    for count, processor in enumerate([{}, {"NUMBA_CPU_NAME": "generic"}], 1):
        subprocess.run([sys.executable, "-c", use], env=settings | processor, check=True)
        assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.rglob("*.nbc"))) == count


@pytest.mark.slow
def test_quantecon_itself_loads_from_a_damaged_cache(tmp_path):
    use = "from lifefolio.core.kernels.compiled import import_with_kernels as load\n"
    use += "assert list(load('quantecon').gth_solve([[0.25, 0.75], [0.25, 0.75]])) == [0.25, 0.75]"
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "LIFEFOLIO_PLAIN_NUMBA": ""}
    for damaged in ("", "[!g]*.nbi", "guf-*.nbc"):
        for file in tmp_path.rglob(damaged) if damaged else ():
            file.write_bytes(b"")
        subprocess.run([sys.executable, "-c", use], env=settings, check=True)
