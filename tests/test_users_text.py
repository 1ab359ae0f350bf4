"""Users' text stays text: in pages, LaTeX, terminals, figures and spreadsheets' cells."""

import base64
import csv
import io
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import tomli_w

import lifefolio as lf
from lifefolio.cli import main, terminal
from lifefolio.core.errors import warn
from lifefolio.core.jobs.progress import Meter
from lifefolio.data.table_writer import write_table
from lifefolio.estimation import Estimate
from lifefolio.estimation.base import display
from lifefolio.report.page import Picture, Table
from lifefolio.report.style import new_figure
from tests.fuzz.test_model_files import SMALL

TEXT = "=1+1 <mark> [bold] $\\nosuch$ \x1b[31m \x9b \u202e"
CONTROLS = re.compile("[\x1b\x9b\u202e]")


class Noted(Estimate):
    def facts(self):
        return {TEXT: f"{TEXT}\n\n"}


def estimate():
    cov = pd.DataFrame([[1.0]], [TEXT], [TEXT])
    params = pd.Series([1.0], [TEXT])
    return Noted(method=TEXT, params=params, cov=cov, nobs=1, converged=True, notes=(TEXT,))


def formulas_in(text):
    cells = [cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row]
    return [cell for cell in cells if re.match(r"\s*([=+@]|-[^\d.i])", cell)]


def check_picture(address):
    drawing = base64.b64decode(address.removeprefix("data:image/svg+xml;base64,"))
    assert ElementTree.fromstring(drawing).tag.endswith("svg")
    return drawing.decode()


def check_outputs(folder, printed):
    """Check all that a command left, and return its page."""
    assert not CONTROLS.search(printed)
    for file in folder.glob("*.csv"):
        assert not formulas_in(file.read_bytes().decode()), file
    for file in folder.glob("*.tex"):
        assert not re.search(rf"\\nosuch|{CONTROLS.pattern}", file.read_text("utf-8"))
    page = (folder / "report.html").read_text("utf-8")
    assert "<mark>" not in page and not CONTROLS.search(page)
    for address in re.findall('src="([^"]*)"', page):
        check_picture(address)
    return page


def test_a_study_of_odd_names_in_every_output(tmp_path, capsys):
    x = np.sin(np.arange(300))
    data = pd.DataFrame({"y": np.cos(np.arange(300) ** 2) > x, TEXT: x, "g": ["!", TEXT] * 150})
    data = data.assign(**{f"id{TEXT}": np.arange(300) // 3})
    data.to_csv(tmp_path / f"{TEXT}.csv", index=False)
    keys = {"method": "probit", "data": f"{TEXT}.csv", "formula": f"y ~ `{TEXT}` + g"}
    keys |= {"cluster": f"id{TEXT}", "read": {"keep_names": True}}
    (study := tmp_path / f"{TEXT}.toml").write_text(tomli_w.dumps(keys), "utf-8")
    with pytest.raises(SystemExit, match="0"):
        main(["estimate", str(study), "-o", str(tmp_path / "out")])
    assert "g[T.=1+1 &lt;mark&gt;" in check_outputs(tmp_path / "out", "".join(capsys.readouterr()))


@pytest.mark.slow
def test_a_model_of_odd_traits_in_every_output(tmp_path, capsys):
    types = [{"weight": 1, "traits": {"school": TEXT + end}} for end in "ab"]
    model = tmp_path / f"{TEXT}.toml"
    model.write_text(tomli_w.dumps(SMALL[0] | {"types": types}), "utf-8")
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(model), "-o", str(tmp_path / "out")])
    assert "&lt;mark&gt;" in check_outputs(tmp_path / "out", "".join(capsys.readouterr()))


def test_a_notebook_shows_text():
    model = lf.Model(**SMALL[0], types=[{"weight": 1, "traits": {"school": TEXT}}])
    for shown in (estimate(), model):
        assert "&lt;mark&gt;" in shown._repr_html_() and "<mark>" not in shown._repr_html_()


def test_a_summary_and_its_latex_show_text():
    summary, latex = estimate().summary(), estimate().to_latex()
    assert summary.count(r"\x1b[31m") == 5 and not CONTROLS.search(summary + latex)
    assert latex.count(r"\$\textbackslash{}nosuch\$") == 3 and "\n\n" not in latex


def test_errors_and_warnings_in_a_script_show_text():
    with pytest.raises(lf.InputError, match=r"\\x1b\[31m \\x9b \\u202e"):
        lf.load_model(TEXT)
    with pytest.warns(lf.LifefolioWarning, match=r"\\x1b\[31m \\x9b \\u202e"):
        warn(TEXT)


def test_the_command_prints_text(capsys):
    terminal.say(TEXT)
    terminal.show(Table([TEXT], [["a\nb"]], labels=1))
    with pytest.raises(SystemExit):
        terminal.stop(TEXT, 2)
    printed = "".join(capsys.readouterr())
    assert printed.count(r"\x1b[31m") == 3 and "a b" in printed and not CONTROLS.search(printed)


def test_a_progress_bar_shows_text(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    meter = Meter("[bold]a\x1b]0;b")
    meter.open()
    meter.close()
    assert r"[bold]a\x1b]0;b" in screen.getvalue()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_no_label_of_a_figure_is_mathtext():
    figure, (axes,) = new_figure([TEXT], TEXT)
    axes.plot([0, 1], [1, 1000], label=TEXT)
    axes.set(ylabel=TEXT.replace("\\nosuch", "a"), yscale="log")
    axes.set_xticks([0, 1], [TEXT, "b"])
    axes.legend()
    drawing = check_picture(Picture.of(figure, "").address)  # as mathtext, \nosuch would fail
    assert r"$\nosuch$ \x1b[31m" in drawing
    assert axes.get_yticklabels()[0].get_parse_math()  # the powers of ten are matplotlib's own


@pytest.mark.parametrize("rows", [2, 30_000])  # long tables take another way
def test_no_cell_or_header_is_a_formula(tmp_path, rows):
    table = pd.DataFrame({TEXT: ["@a", "b\r=1"] * (rows // 2), "-x": "+c"}).rename_axis("=i")
    for each in (table, table.astype("category")):
        write_table(each, tmp_path / "table.csv")
        assert not formulas_in((tmp_path / "table.csv").read_bytes().decode())
    assert not formulas_in(display.as_csv(table[:2].set_index(TEXT).assign(**{"-x": 1})))


def test_only_the_guarded_writers_write():
    """A new call of one of these must go through a guard, and only then join the list."""
    allowed = {
        r"(?<!result)\.to_csv\(|csv\.writer\(": {"table_writer.py", "fast_csv.py", "display.py"},
        r"(?<!self)\.to_html\(": {"display.py"},
        r"(?<!result)\.to_(latex|excel)\(|Markup\(": set(),
        r"(?<![\w.])print\(|\.print\(": {"terminal.py"},
        r"Console\(": {"progress.py"},
        r"import.*pyplot|from matplotlib\.pyplot|[ (]Figure\(figsize": set(),
    }
    sources = {path: path.read_text("utf-8") for path in Path(lf.__file__).parent.rglob("*.py")}
    for call, files in allowed.items():
        assert {path.name for path, text in sources.items() if re.search(call, text)} <= files
