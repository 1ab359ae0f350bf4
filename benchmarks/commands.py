"""The wait at the shell, from the start of the process to its end."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measure import MODEL, ROOT, race
from benchmarks.table import Row, duration


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        solve = ("solve", MODEL, "-o", str(Path(folder, "policy.h5")))
        helping, solving, bare = race(
            partial(_python, "-m", "lifefolio", "--help"),
            partial(_python, "-m", "lifefolio", *solve),
            partial(_python, "-c", "pass"),
        )
    beside = f"Python alone {duration(bare)}"
    yield Row("lifefolio --help", duration(helping), beside, helping, " s", 0.5)
    yield Row("a second lifefolio solve", duration(solving), beside, solving, " s", 2)


def _python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], cwd=ROOT, stdout=subprocess.DEVNULL, check=True)
