"""Telling a file's format from its content, and undoing its compression."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lifefolio.core.errors import InputError
from lifefolio.core.limits import require_file

GROWTH = 3
"""The memory that reading a clean table takes, over the size of its content."""

_STEP = 8 * 2**20
_BEST_DEFLATION = 1032
_STARTS = {
    "hdf5": re.compile(rb"\x89HDF\r\n"),
    "parquet": re.compile(rb"PAR1[\x00-\x1f]"),
    "stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
    "workbook": re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
}
_EXTENSIONS = {".dta": "Stata", ".h5": "HDF5", ".parquet": "Parquet"}


def format_of(content: bytes, extension: str) -> str:
    """Return "hdf5", "parquet", "stata", "workbook" or "text"."""
    for name, start in _STARTS.items():
        if start.match(content):
            return name
    if extension in _EXTENSIONS:
        raise InputError(
            f"the name ends in {extension}, but this is no {_EXTENSIONS[extension]} file. "
            "Copy it again, or correct its extension."
        )
    return "text"


def unpacked(file: Path) -> bytes:
    """Return a file's content, with gzip, bzip2, xz, or a zip archive of one file undone."""
    require_file(file.stat().st_size, GROWTH)
    content = file.read_bytes()
    with refusing_damage():
        if content.startswith(b"\x1f\x8b"):
            stated = int.from_bytes(content[-4:], "little")  # the size, less multiples of 4 GiB
            if stated <= _BEST_DEFLATION * len(content):  # or else the file is cut short
                require_file(stated, GROWTH)
            return _drained(gzip.open(io.BytesIO(content)))
        if re.match(rb"BZh[1-9]1AY&SY", content):
            return _drained(bz2.open(io.BytesIO(content)))
        if content.startswith(b"\xfd7zXZ"):
            return _drained(lzma.open(io.BytesIO(content)))
        return _only_member(content) if content.startswith(b"PK\x03\x04") else content


def _drained(stream: io.BufferedIOBase) -> bytes:
    """Read a stream of unknown length, and stop as soon as it is too long."""
    content = io.BytesIO()
    with stream:
        while content.write(stream.read(_STEP)):
            require_file(content.tell(), GROWTH, exact=False)
    return content.getvalue()


def _only_member(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_file(sum(member.file_size for member in archive.infolist()), GROWTH)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names or "mimetype" in names:  # A workbook is itself a zip.
            return content
        if len(names) != 1:
            raise InputError(f"the archive holds {len(names)} files. Unpack it, and name one.")
        return archive.read(names[0])


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn whatever another library's reader raises on a spoilt file into an `InputError`."""
    try:
        with np.errstate(all="ignore"):  # damage can leave signalling NaNs
            yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # A failure inside calamine, which is written in Rust, is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise _damaged(error) from None


def _damaged(error: BaseException) -> InputError:
    reason = " ".join(str(error).split())
    return InputError(f"the file is cut short or damaged ({reason:.200}). Copy or save it again.")
