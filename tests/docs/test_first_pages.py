"""The README and the tutorial work as they are written."""

import pandas as pd
import pytest
from matplotlib.image import imread

import lifefolio as lf
from tests.docs.pages import DOCS, ROOT, follow


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_gives_a_picture_and_a_report(tmp_path, capsys):
    follow(ROOT / "README.md", capsys)
    assert imread("profiles.png")[..., :3].std() > 0.05  # not a blank page
    assert (tmp_path / "lifefolio-output" / "report.html").exists()


def test_the_tutorial_recovers_its_model(capsys):
    names = follow(DOCS / "tutorial.md", capsys)
    result, model = names["result"], names["model"]
    assert result.converged
    for key, estimate in result.params.items():
        assert abs(estimate - model.get(key)) < 3 * result.std_errors[key]
    assert pd.read_csv("results/estimates.csv")["estimate"][0] == pytest.approx(0.02, rel=0.05)
    assert pd.read_stata("panel.dta")["household"].nunique() == 1000


@pytest.mark.slow
def test_the_page_for_stata_users_runs(capsys):
    follow(DOCS / "from-stata.md", capsys)
    estimates = pd.read_csv("results/estimates.csv", index_col=0)
    assert estimates.loc["C(college)[T.1]", "lower"] > 0  # college halves the cost


def test_the_manual_lists_every_page_and_public_name():
    index, listed = ((DOCS / name).read_text("utf-8") for name in ("index.md", "python.md"))
    pages = {page.name for page in DOCS.glob("*.md")} - {"index.md"}
    assert [page for page in pages if f"]({page})" not in index] == []
    names = {*lf.__all__, *lf.estimation.__all__} - {"estimation"}
    assert [name for name in names if f"`{name}`" not in listed] == []
