"""The guide for contributors names only code that exists."""

import pkgutil
import re

import pytest

from tests.docs.pages import ROOT

MODEL, ESTIMATORS, _ = (ROOT / "docs/code-map.md").read_text("utf-8").split("\n## ")[1:]
DOTTED = r"`((?!lifefolio)[a-z_]+(?:\.\w+){2,})`"
NAMES = [f"lifefolio.{name}" for name in re.findall(DOTTED, MODEL)]
NAMES += [f"lifefolio.estimation.{name}" for name in re.findall(DOTTED, ESTIMATORS)]


def test_the_map_names_functions_that_exist():
    assert len(NAMES) > 80
    assert all(callable(pkgutil.resolve_name(name)) for name in NAMES)


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.name)
def test_a_page_names_only_our_files_that_exist(page):
    files = [*(ROOT / "lifefolio").rglob("*"), *(ROOT / "tests").rglob("*")]
    known = "\n".join(file.as_posix() for file in files) + "\n"
    folders = "tests|core|calibrations|solver|simulate|estimation|report|replications"
    named = re.findall(rf"[` ]((?:{folders})/[\w/.-]*\w)", page.read_text("utf-8"))
    assert [name for name in named if f"/{name}\n" not in known] == []
