"""Run a page's code blocks in order, as its reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def blocks(page):
    """Return the language, first line and text of each fenced block."""
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    return [(each.info, each.map[0] + 1, each.content) for each in tokens if each.type == "fence"]


def documented_words():
    """Return the words that the manual sets as code. The contributors' guide names private ones."""
    code = []
    for page in set(DOCS.glob("*.md")) - {DOCS / "contributing.md", DOCS / "code-map.md"}:
        for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
            parts = (token, *(token.children or ()))
            code += [part.content for part in parts if part.type in ("fence", "code_inline")]
    text = " ".join(code)
    return {*re.findall(r"\w+", text), *re.findall(r"[\w-]+", text)}  # flags have hyphens


def shell(text, *arguments):
    """Run commands with this environment's programs, and return what they print."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", text, "bash", *arguments],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def run_python(page, line, text, names):
    exec(compile("\n" * line + text, str(page), "exec"), names)  # a traceback has the page's lines


def follow(page, capsys):
    """Run all blocks in the working folder, and return the Python names that they leave.

    A TOML block is saved under the name in its first line. A text block is what the one before
    it prints. Installing and `make` are left to CI, which does both.
    """
    names = {"__name__": "__main__"}
    for language, line, text in blocks(page):
        if language == "python":
            capsys.readouterr()
            run_python(page, line, text, names)
        elif language == "text":
            assert capsys.readouterr().out == text
        elif language == "toml":
            Path(re.match(r"# (\S+\.toml)\n", text)[1]).write_text(text, encoding="utf-8")
        elif language == "sh":
            shell(re.sub(r"(?m)^(pip install|make) .*", "", text))
        else:
            assert language == "stata", f"{page.name}, line {line}: cannot run {language!r}"
    return names
