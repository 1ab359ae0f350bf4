"""A report: a page of sections that hold text, tables, pictures and code.

The page is one HTML file that loads nothing and runs no script. All text is escaped.
"""

import base64
import io
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from typing import TYPE_CHECKING, ClassVar, Self

import pandas as pd

from lifefolio.core.installation import package_version
from lifefolio.core.storage.files import PathLike, write_text
from lifefolio.core.text import visible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MISSING = "-"


@dataclass(frozen=True)
class Text:
    """A paragraph. A warning stands out from the rest."""

    kind: ClassVar[str] = "text"
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Heading:
    """The title of a part of a section."""

    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Code:
    """Text whose spacing matters."""

    kind: ClassVar[str] = "code"
    text: str


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first `labels` columns hold words. A folded table opens on a click."""

    kind: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    labels: int = 0
    folded: bool = False

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        caption: str = "",
        formats: Mapping[str, str] | None = None,
        folded: bool = False,
    ) -> Self:
        """Format a DataFrame and its index. `formats` maps columns to specs such as ".1%"."""
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
            names = [name or "" for name in frame.index.names]
            frame = frame.reset_index(names=names, allow_duplicates=True)
        header = tuple(map(str, frame.columns))
        columns = [frame.iloc[:, position] for position in range(len(header))]
        cells = [
            [format_cell(value, (formats or {}).get(name)) for value in column]
            for name, column in zip(header, columns, strict=True)
        ]
        is_number = [column.dtype.kind in "iuf" for column in columns]
        labels = [*is_number, True].index(True)
        return cls(header, tuple(zip(*cells, strict=True)), caption, labels, folded)


@dataclass(frozen=True)
class Picture:
    """A drawn figure, as the address of an image that holds its own data."""

    kind: ClassVar[str] = "picture"
    address: str
    caption: str

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> Self:
        """Draw a matplotlib figure as SVG."""
        import matplotlib

        drawing = io.BytesIO()
        with matplotlib.rc_context({"svg.hashsalt": "lifefolio"}):  # the same bytes every time
            figure.savefig(drawing, format="svg", metadata={"Date": None})
        # Each label is repeated in a comment, where a control character would spoil the XML.
        encoded = base64.b64encode(visible(drawing.getvalue().decode()).encode()).decode("ascii")
        return cls(f"data:image/svg+xml;base64,{encoded}", caption)


Block = Text | Heading | Code | Table | Picture


@dataclass(frozen=True)
class Section:
    """A heading, and the blocks under it."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """A whole report. Its `highlights` are pairs of a label and a value, shown at the top."""

    title: str
    sections: Sequence[Section]
    subtitle: str = ""
    highlights: Sequence[tuple[str, str]] = ()

    def with_section(self, section: Section) -> Self:
        """Return a copy with one more section, before the last."""
        return replace(self, sections=(*self.sections[:-1], section, *self.sections[-1:]))

    def to_html(self) -> str:
        """Return the text of the HTML file."""
        import jinja2  # a figure or a printed table does not need it

        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        source = resources.files("lifefolio.report").joinpath("page.html").read_text("utf-8")
        html = environment.from_string(source).render(page=self, version=package_version())
        return visible(html)

    def save(self, path: PathLike) -> None:
        """Write the HTML file safely."""
        write_text(path, self.to_html())


def format_cell(value: object, spec: str | None = None) -> str:
    """Return a cell's text: four significant digits by default, and a dash if it is missing."""
    if value is None or value is pd.NA or (isinstance(value, numbers.Real) and math.isnan(value)):
        return _MISSING
    if spec is not None:
        return format(value, spec)
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)
