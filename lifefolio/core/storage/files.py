"""Reading text as people save it, and writing so that no file is ever half there."""

import codecs
import errno
import glob
import os
import platform
import secrets
import signal
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from lifefolio.core.errors import InputError, warn
from lifefolio.core.limits import MAX_TEXT_BYTES, naming_file, require_file

PathLike = str | os.PathLike[str]
Result = TypeVar("Result")

_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.3, 0.5, 0.5)  # seconds, while a file is held open

_TEXT_GROWTH = 6  # the bytes, the text, and the numbers in it as objects

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def expanded(path: PathLike) -> Path:
    """Return `path` with a home folder for its ~, or as it is if there is no such user."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)


def existing_file(path: PathLike) -> Path:
    """Return `path` if it is a file that can be read."""
    file = expanded(path)
    try:
        with file.open("rb"):
            return file
    except FileNotFoundError:
        raise InputError("there is no such file.", where=str(path)) from None
    except IsADirectoryError:
        raise InputError("this is a folder. Name a file in it.", where=str(path)) from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be read ({error}).", where=str(path)) from None


def read_text(path: PathLike) -> str:
    """Return the text of a user's file that is no table, such as a model."""
    file = existing_file(path)
    with naming_file(path):
        require_file(file.stat().st_size, _TEXT_GROWTH, MAX_TEXT_BYTES)
    return decode(file.read_bytes(), str(path))


def decode(content: bytes, source: str) -> str:
    """Return the text of UTF-8, UTF-16, UTF-32 or Windows-1252 bytes, with plain line ends."""
    found = decoded(content)
    if found is None:
        raise InputError("this is not a text file. Save it as UTF-8 text.", where=source)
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
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return (encoding,)
    start = content[:4096]
    if start.count(0) > len(start) // 4:  # UTF-16 without a mark: every other byte is zero
        return ("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")


# Writing


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text safely."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` only once it is written whole and on disk."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    with together(), _explaining_failure(path):
        if target.is_dir():
            raise InputError("this is a folder. Name a file to write.", where=str(path))
        if target.exists() and not target.is_file():
            raise InputError(
                "this is a device or a pipe. Name an ordinary file to write.", where=str(path)
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary, batch = _temporary_for(target), _batch.get()
        batch.temporaries.append(temporary)
        temporary.touch()
        yield temporary
        with _patiently(temporary.open, "rb+") as written:
            os.fsync(written.fileno())
        batch.changes[target] = temporary


def remove(path: PathLike) -> None:
    """Delete a file if it is there. Within `together`, that waits for the other files."""
    with together():
        _batch.get().changes[Path(path).expanduser()] = None


def discard(path: PathLike) -> None:
    """Delete a file that has served its purpose, or else warn: that must not end a run."""
    try:
        _patiently(Path(os.path.realpath(expanded(path))).unlink, True)
    except OSError as error:
        warn(f"{path}: the file is no longer needed, but cannot be deleted ({error}). Delete it.")


@contextmanager
def together() -> Iterator[None]:
    """Let the files written in this block take their names at its end: all of them, or none."""
    if _batch.get(None) is not None:
        yield
        return
    batch = _Batch()
    with _before_termination(batch.discard):
        token = _batch.set(batch)
        try:
            yield
            batch.publish()
        finally:
            _batch.reset(token)
            batch.discard()


class _Batch:
    """Files that wait for their names. A change to None deletes its target."""

    def __init__(self) -> None:
        self.temporaries: list[Path] = []
        self.changes: dict[Path, Path | None] = {}

    def publish(self) -> None:
        """Make every change, or put the old files back."""
        several = len(self.changes) > 1
        old: dict[Path, Path | None] = {}
        with uninterrupted():
            for target in self.changes:
                if several and target.is_file():
                    with _explaining_failure(target), suppress(FileNotFoundError):
                        _patiently(target.replace, target)  # does nothing, but fails if it is held
            try:
                for target, temporary in self.changes.items():
                    with _explaining_failure(target):
                        if several:
                            old[target] = self._keep(target)
                        _change(target, temporary)
            except InputError:
                self._restore(old)
                raise

    def _keep(self, target: Path) -> Path | None:
        """Give the old file a second, hidden name. On a disk without links, move it there."""
        if not target.is_file():
            return None
        kept = _temporary_for(target)
        self.temporaries.append(kept)
        try:
            os.link(target, kept)
        except OSError:
            _patiently(target.replace, kept)
        return kept

    def _restore(self, old: dict[Path, Path | None]) -> None:
        for target, kept in old.items():
            try:
                if not (kept and target.exists() and kept.samefile(target)):
                    _change(target, kept)
            except OSError:
                if kept is not None:
                    self.temporaries.remove(kept)
                    warn(f"{target}: the old file could not be put back. It is now {kept.name}.")

    def discard(self) -> None:
        with uninterrupted():
            for temporary in self.temporaries:
                with suppress(OSError):  # most have been renamed
                    temporary.unlink()


_batch: ContextVar[_Batch] = ContextVar("batch")


def _change(target: Path, source: Path | None) -> None:
    if source is None:
        _patiently(target.unlink, True)
    else:
        _patiently(source.replace, target)


def _patiently(action: Callable[[Any], Result], argument: object) -> Result:
    """Try for two seconds. On Windows, a virus scanner or a sync client holds files briefly."""
    for pause in _PAUSES:
        try:
            return action(argument)
        except OSError as error:
            if not _may_be_held(error):
                raise
        time.sleep(pause)
    return action(argument)


def _may_be_held(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def _temporary_for(target: Path) -> Path:
    """Return a fresh hidden name, and delete what killed writers of `target` left on this host."""
    start = f".{target.name[:50]}.{zlib.crc32(platform.node().encode()):08x}-"
    with suppress(OSError):
        for left in target.parent.glob(f"{glob.escape(start)}*.partial"):
            if _has_ended(left.name.removeprefix(start).partition("-")[0]):
                left.unlink()
    return target.with_name(f"{start}{os.getpid()}-{secrets.token_hex(4)}.partial")


def _has_ended(process: str) -> bool:
    if os.name != "posix":  # elsewhere, os.kill has no signal that only asks
        return False
    try:
        os.kill(int(process), 0)
    except (OSError, ValueError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def _explaining_failure(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        advice = " If another program has it open, close it there." if _may_be_held(error) else ""
        raise InputError(
            f"the file cannot be written ({reason}).{advice}", where=str(path)
        ) from error


# What Ctrl-C and a request to end do while files are being written

_END_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def _before_termination(clean_up: Callable[[], None]) -> Iterator[None]:
    """Call `clean_up` if a signal is about to end the process. A user's own handler is kept."""

    def end(number: int, _: object) -> None:
        try:
            clean_up()
        finally:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    unhandled = [each for each in _END_SIGNALS if signal.getsignal(each) == signal.SIG_DFL]
    with _handling_signals(unhandled, end):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and requests to end until the block is over."""
    held: list[int] = []
    # None stands for a handler from outside Python, which could not be put back.
    numbers = [
        each for each in (signal.SIGINT, *_END_SIGNALS) if signal.getsignal(each) is not None
    ]
    try:
        with _handling_signals(numbers, lambda number, _: held.append(number)):
            yield
    finally:
        for number in held:
            signal.raise_signal(number)


@contextmanager
def _handling_signals(
    numbers: Iterable[int], handler: Callable[[int, Any], None]
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # only it may set handlers
        numbers = ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
