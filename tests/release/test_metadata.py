import re
import sys
import tomllib
from pathlib import Path

import pytest

import lifefolio as lf
from lifefolio.core.installation import EXTRAS, optional_module

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
IMPORT = re.compile(r"^( *)(?:import (\w+)|from (\w+)[\w.]* import )", re.MULTILINE)


def names(requirements):
    return {re.match(r"[\w-]+", each)[0].lower().replace("_", "-") for each in requirements}


def test_every_import_is_declared_and_no_extra_is_needed_to_load_a_module():
    source = "".join(file.read_text("utf-8") for file in Path(lf.__file__).parent.rglob("*.py"))
    imports = [(indent, whole or part) for indent, whole, part in IMPORT.findall(source)]
    imports += [(" ", name) for name in re.findall(r'import_with_kernels\("(\w+)"', source)]
    assert not {module for indent, module in imports if not indent} & EXTRAS.keys()
    foreign = {module for _, module in imports} - {"lifefolio", *sys.stdlib_module_names, *EXTRAS}
    assert names(foreign) == names(PROJECT["dependencies"])


@pytest.mark.parametrize(("module", "extra"), EXTRAS.items())
def test_the_command_for_a_missing_module_installs_it(monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(lf.InputError) as refused:
        optional_module(module, "It is needed", "do without")
    assert str(refused.value) == (
        f'It is needed. In your clone of lifefolio, run pip install ".[{extra}]", or do without.'
    )
    assert names([module]) <= names(PROJECT["optional-dependencies"][extra])


def test_a_broken_extra_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "pyarrow.py").write_text("raise ImportError('built for another NumPy')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyarrow", raising=False)
    with pytest.raises(lf.InputError, match=r"fails to load \(built for another NumPy\)"):
        optional_module("pyarrow", "Parquet needs pyarrow", "do without")
