"""All that the commands print: results on stdout, and warnings and errors on stderr."""

import io
import sys
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.text import one_line, visible

if TYPE_CHECKING:
    from lifefolio.report.page import Table

BAD_INPUT = 2
NOT_CONVERGED = 3


def say(text: str = "") -> None:
    """Print a result."""
    print(visible(text), flush=True)


def say_paragraph(text: str) -> None:
    """Print a blank line, and then text in lines that fit a terminal."""
    say("\n" + textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False))


def show(table: "Table") -> None:
    """Print a table of a report in aligned columns, words to the left, and then its caption."""
    header, *rows = ([one_line(cell) for cell in row] for row in (table.header, *table.rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    say()
    for row in (header, ["-" * width for width in widths], *rows):
        cells = (
            cell.ljust(width) if column < table.labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say("  ".join(cells).rstrip())
    say(table.caption)


def say_written(folder: Path, names: Sequence[str]) -> None:
    """Print the paths of the files that a command wrote."""
    say("\nWrote " + "\n      ".join(str(folder / name) for name in names))


def stop(message: str, code: int) -> NoReturn:
    """Print an error, and exit."""
    _print_to_stderr("error", message)
    raise SystemExit(code)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show each warning once as one line, and bad input as one line with no traceback."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _print_to_stderr("warning", str(message))

    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", LifefolioWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            stop(str(error), BAD_INPUT)
        except MemoryError:
            stop("this does not fit in memory. Use fewer households, periods or points.", BAD_INPUT)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that collects our warnings, which are still shown as they come."""
    seen: list[str] = []
    show = warnings.showwarning

    def record(message: Warning | str, *location: Any, **more: Any) -> None:
        if isinstance(message, LifefolioWarning):
            seen.append(str(message))
        show(message, *location, **more)

    with warnings.catch_warnings():
        warnings.showwarning = record
        yield seen


def _print_to_stderr(kind: str, message: str) -> None:
    line = visible(" ".join(message.split()))
    print(f"{kind}: {line}", file=sys.stderr, flush=True)
