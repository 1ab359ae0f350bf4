"""Numba's private parts stay in one module, and kernels are right without them."""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lifefolio
from lifefolio.core.kernels import compiled

SOURCE = Path(lifefolio.__file__).parent
DOOR = SOURCE / "core/kernels/numba_internals.py"
PUBLIC = {"numba", "numba.njit", "numba.extending.register_jitable", "numba.config.CACHE_DIR"}
PUBLIC |= {"numba.extending.typeof_impl", "llvmlite.binding.get_host_cpu_name"}
PRIVATE_OPTIONS = re.compile(r"\b(_nrt|no_cfunc_wrapper|no_cpython_wrapper|pipeline_class)\b")

KERNEL = """\
import numpy as np

from lifefolio.core.kernels.compiled import copy_through, finish_writes, kernel
from lifefolio.core.kernels.vector_math import exp

@kernel
def exponentiate(arrays):
    numbers, results = arrays
    for i in range(len(numbers)):
        numbers[i] = exp(numbers[i])
    copy_through(results, numbers)
    finish_writes()
"""
USE = """
import json
import numpy as np
from numba.core import event

with event.install_recorder("numba:compile") as recorder:
    from lifefolio.core.kernels.compiled import WHY_PLAIN
from user import exponentiate

numbers, results = np.linspace(-5, 5, 21), np.zeros(21)
exponentiate((numbers.copy(), results))
np.testing.assert_allclose(results, np.exp(numbers), rtol=1e-15)
loaded = bool(exponentiate.stats.cache_hits)
print(json.dumps({"why": WHY_PLAIN, "tried": bool(recorder.buffer), "loaded": loaded}))
"""
# Each spoils a part for lifefolio alone, as a new Numba that no longer used it would.
SABOTAGE = {
    "ImportError": "import numba.core.codegen; del numba.core.codegen.JITCodeLibrary",
    "AttributeError": "import numba.core.cpu; numba.core.cpu.CPUTargetOptions._nrt = None",
    "no subclasses": """
from numba.core.compiler import Compiler
usual = Compiler.define_pipelines

def refuse_subclasses(compiler):
    assert type(compiler) is Compiler, "no subclasses"
    return usual(compiler)

Compiler.define_pipelines = refuse_subclasses
""",
    "wrong numbers": """
from llvmlite import ir
usual = ir.Instruction.set_metadata

def store_zero(instruction, name, node):
    if name == "nontemporal":
        instruction.operands = [ir.IntType(64)(0), instruction.operands[1]]
    usual(instruction, name, node)

ir.Instruction.set_metadata = store_zero
""",
}


def run(folder, before="", plain=""):
    """Check a kernel's numbers in a new process, and return how it was compiled."""
    if not (folder / "user.py").exists():
        (folder / "user.py").write_text(KERNEL)
    settings = {"NUMBA_CACHE_DIR": str(folder / "cache"), "LIFEFOLIO_PLAIN_NUMBA": plain}
    command = [sys.executable, "-c", before + USE]
    return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | settings))


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """A folder whose cache holds a passed self-check, and a kernel that uses the internals."""
    folder = tmp_path_factory.mktemp("checked")
    assert run(folder) == {"why": "", "tried": True, "loaded": False}
    return folder


def test_these_tests_run_in_the_mode_that_was_asked_for():
    forced = os.environ.get("LIFEFOLIO_PLAIN_NUMBA") == "1"
    assert compiled.WHY_PLAIN.startswith("LIFEFOLIO") if forced else not compiled.WHY_PLAIN


def test_a_warm_start_compiles_nothing_and_the_modes_share_no_code(checked):
    forced = {"why": "LIFEFOLIO_PLAIN_NUMBA is set", "tried": False}
    assert run(checked, plain="1") == forced | {"loaded": False}
    assert run(checked, plain="1") == forced | {"loaded": True}
    assert run(checked) == {"why": "", "tried": False, "loaded": True}


@pytest.mark.parametrize("fault", SABOTAGE)
def test_a_broken_part_leads_to_plain_numba_even_after_a_pass(checked, tmp_path, fault):
    (passed,) = (checked / "cache").rglob("*.passed")
    copy = tmp_path / passed.relative_to(checked)
    copy.parent.mkdir(parents=True)
    copy.touch()
    assert fault in run(tmp_path, SABOTAGE[fault])["why"]
    assert list(tmp_path.rglob("*.passed")) == [copy]


def numba_names(source):
    """Return what the source imports from Numba or llvmlite, or reaches by their attributes."""
    nodes = list(ast.walk(ast.parse(source)))
    inner = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [ast.unparse(alias) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and node not in inner:
            names.append(ast.unparse(node))
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names.append(ast.unparse(node.args[0]).strip("'"))
    return {name for name in names if re.match(r"(numba|llvmlite)\b", name)}


def test_no_other_module_touches_the_private_parts():
    assert {"numba.core.compiler.Compiler", "llvmlite.ir"} <= numba_names(DOOR.read_text("utf-8"))
    for file in set(SOURCE.rglob("*.py")) - {DOOR}:
        source = file.read_text("utf-8")
        assert numba_names(source) <= PUBLIC, file
        assert not PRIVATE_OPTIONS.search(source), file
        if re.search(r"(import|from) .*numba_internals", source):
            assert file == DOOR.with_name("compiled.py")
