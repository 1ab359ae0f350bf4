"""Reading text as people save it, and writing so that no file is ever half there."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lifefolio.core.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing_file(path: PathLike) -> Path:
    """Return `path` if it is a file that can be read."""
    file = Path(path).expanduser()
    try:
        with file.open("rb"):
            return file
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the file cannot be read ({error}).") from None


def decode(content: bytes, source: str) -> str:
    """Return the text of UTF-8, UTF-16, UTF-32 or Windows-1252 bytes, with plain line ends."""
    found = decoded(content)
    if found is None:
        raise InputError(f"{source}: this is not a text file. Save it as UTF-8 text.")
    return found[0]


def decoded(content: bytes, encoding: str | None = None) -> tuple[str, str] | None:
    """Return the text and its encoding, detected unless given; or None if it is no text."""
    for tried in (encoding,) if encoding else _likely_encodings(content):
        try:
            text = content.decode(tried)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), tried
    return None


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    start = content[:4096]
    if start.count(0) > len(start) // 4:  # UTF-16 without a mark: every other byte is zero
        return ("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` only once it is written whole and on disk."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file to write.")
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is a device or a pipe. Name an ordinary file to write.")
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch()
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path}: the file cannot be written ({reason}).") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text safely."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
