"""Sphinx settings. The pages are plain Markdown, so what only Sphinx needs is added here."""

import inspect
import re

import lifefolio

project = "lifefolio"
release = lifefolio.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"lifefolio {release}"
html_show_copyright = False
highlight_language = "none"  # indented blocks are equations
smartquotes = False  # a prime is not a quotation mark
myst_heading_anchors = 4

default_role = "literal"  # docstrings use Markdown's backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
# Pydantic's own docstrings are not reStructuredText.
autodoc_default_options = {"members": True, "exclude-members": "model_config, model_post_init"}


def sidebar(index):
    """Return a hidden table of contents for each section of the index, from its links."""
    for section in index.split("\n## ")[1:]:
        caption, text = section.split("\n", 1)
        links = re.findall(r"^\| \[(.+?)\]\((\S+)\.md\)", text, re.MULTILINE)
        pages = "\n".join(f"{title} <{page}>" for title, page in links)
        yield f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```"


def docstrings():
    """Return the signature and the docstring of every public name."""
    for module in (lifefolio, lifefolio.estimation):
        yield f"## `{module.__name__}`"
        for name in sorted(module.__all__, key=str.lower):
            found = getattr(module, name)
            if not inspect.ismodule(found):
                kind = "class" if inspect.isclass(found) else "function"
                yield f"```{{eval-rst}}\n.. auto{kind}:: {module.__name__}.{name}\n```"


def complete(app, page, source):
    if page == "index":
        source[0] = "\n\n".join([source[0], *sidebar(source[0])])
    elif page == "python":
        source[0] = "\n\n".join([source[0], *docstrings()])


def setup(app):
    app.connect("source-read", complete)
