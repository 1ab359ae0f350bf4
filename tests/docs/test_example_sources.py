"""The scripts in examples/ use public names only, and their shared loop resumes."""

import argparse
import ast
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from resumable import for_each_seed

import lifefolio as lf
from tests.docs.pages import ROOT, documented_words

EXPORTED = {
    "lifefolio": {*lf.__all__},
    "lifefolio.estimation": {*lf.estimation.__all__},
}
# What the scripts use besides lifefolio. Their attributes may share a name with one of ours.
FOREIGN = (
    np,
    np.random.Generator,
    pd,
    pd.DataFrame,
    pd.Series,
    pd.MultiIndex,
    Path,
    str,
    dict,
    list,
)


@cache
def undocumented_members():
    """Return the methods and attributes of our classes that the manual does not name."""
    members = set()
    for file in (ROOT / "lifefolio").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            for member in node.body if isinstance(node, ast.ClassDef) else ():
                if isinstance(member, ast.FunctionDef):
                    members.add(member.name)
                elif isinstance(member, ast.AnnAssign):
                    members.add(member.target.id)
    foreign = {name for each in (*FOREIGN, argparse.ArgumentParser) for name in dir(each)}
    return members - foreign - documented_words() - {"__name__"}


def private_names(source):
    """Return what a script takes from lifefolio that is neither exported nor in the manual."""
    nodes = list(ast.walk(ast.parse(source)))
    modules = {"lf.estimation": "lifefolio.estimation"}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            modules |= {each.asname or each.name: origin + each.name for each in node.names}
        elif isinstance(node, ast.Assign) and ast.unparse(node.value) == "lf.estimation":
            modules[ast.unparse(node.targets[0])] = "lifefolio.estimation"
    used, members = set(modules.values()), set()
    for node in nodes:
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            if owner in modules:
                used.add(f"{modules[owner]}.{node.attr}")
            elif owner not in ("options", "arguments"):  # a script's own flags
                members.add(node.attr)
    public = {f"{module}.{name}" for module, names in EXPORTED.items() for name in names}
    ours = {name for name in used if name.startswith("lifefolio.")}
    return (ours - public) | (members & undocumented_members())


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_a_script_uses_public_names_only(script):
    assert private_names(script.read_text(encoding="utf-8")) == set()


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("from lifefolio.core.jobs.job import Job", "lifefolio.core.jobs.job.Job"),
        ("import lifefolio.solver", "lifefolio.solver"),
        ("import lifefolio as lf; lf.core.errors", "lifefolio.core"),
        ("from lifefolio import estimation as est; est.base", "lifefolio.estimation.base"),
        ("import lifefolio as lf; est = lf.estimation; est.base", "lifefolio.estimation.base"),
        ("study._arguments()", "_arguments"),
    ],
)
def test_a_private_name_is_found(source, name):
    assert private_names(source) == {name}


def test_a_broken_loop_resumes_and_keeps_settings_apart(tmp_path):
    calls, file = [], tmp_path / "kept.json"

    def fit(scale, seed):
        calls.append(seed)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return {"value": np.float64(scale / seed), "rejected": np.True_}

    with pytest.raises(KeyboardInterrupt):
        for_each_seed(fit, (1,), [1, 3, 7], file)
    assert [each["value"] for each in for_each_seed(fit, (1,), [1, 3, 7], file)] == [
        1,
        1 / 3,
        1 / 7,
    ]
    assert calls == [1, 3, 7, 7]
    assert for_each_seed(fit, (2,), [1], file) == [{"value": 2, "rejected": True}]


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "fits.csv").write_text("seed,value\n")
    with pytest.raises(SystemExit, match="is not a checkpoint"):
        for_each_seed(float, (), [1], tmp_path / "fits.csv")
    assert (tmp_path / "fits.csv").read_text() == "seed,value\n"
