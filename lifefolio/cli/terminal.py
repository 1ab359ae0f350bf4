"""All that the commands print: results on stdout, and warnings and errors on stderr.

Printing never stops a command: not an encoding that lacks a character, nor a closed pipe.
"""

import errno
import io
import os
import sys
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.text import one_line, visible

if TYPE_CHECKING:
    from lifefolio.report.page import Table

BAD_INPUT = 2
NOT_CONVERGED = 3

# The reader has left, as `head` does, or never came. Windows reports a closed pipe as EINVAL.
_NO_READER = (errno.EPIPE, errno.EINVAL, errno.EBADF, errno.ECONNRESET)
_lost_output: list[str] = []  # why stdout could not take what somebody is waiting for


def say(text: str = "") -> None:
    """Print a result."""
    _write(sys.stdout, visible(text) + "\n")


def say_file(path: Path) -> None:
    """Print a file byte for byte, since TOML is UTF-8 in any locale."""
    _write(sys.stdout, path.read_bytes())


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

    for stream in (sys.stdout, sys.stderr):  # any other mode can raise, or drop a sign unseen
        if isinstance(stream, io.TextIOWrapper) and not stream.closed:
            stream.reconfigure(errors="backslashreplace")
    _lost_output.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", LifefolioWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            stop(str(error), BAD_INPUT)
        except MemoryError:
            stop("this does not fit in memory. Use fewer households, periods or points.", BAD_INPUT)
        except SystemExit as end:
            if _lost_output:
                reason = f"the printed output could not be written ({_lost_output[0]})."
                stop(f"{reason} Send it elsewhere.", int(end.code or BAD_INPUT))
            raise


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
    _write(sys.stderr, f"{kind}: {line}\n")


def _write(stream: TextIO | None, content: str | bytes) -> None:
    """Write and flush. A stream that fails is given up, and the work goes on."""
    if stream is None or stream.closed:
        return
    try:
        if isinstance(content, bytes):
            stream.buffer.write(content)
        else:
            stream.write(content)
        stream.flush()
    except OSError as error:
        if stream is sys.stdout and error.errno not in _NO_READER:
            _lost_output.append(error.strerror or str(error))
        # Or Python would fail on the unwritten rest when it exits.
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
