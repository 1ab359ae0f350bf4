"""Joining Stata files of the same columns into one, since pandas cannot append to a file.

A file of format 118 has a head, records of one width, and a tail. The head holds the number of
records and a map of where each section starts.
"""

import struct
from collections.abc import Iterable
from typing import BinaryIO

_COUNT = struct.Struct("<Q")
_MAP = struct.Struct("<14Q")
_TYPES, _NAMES, _DATA, _LONG_TEXTS, _VALUE_LABELS = 2, 3, 9, 10, 11  # places in the map


class _Part:
    """A whole little-endian file in memory."""

    def __init__(self, content: memoryview) -> None:
        start = bytes(content[:1024])
        self.count_at = start.index(b"</K><N>") + len(b"</K><N>")
        self.map_at = start.index(b"</header><map>") + len(b"</header><map>")
        (self.count,) = _COUNT.unpack_from(content, self.count_at)
        self.map = places = _MAP.unpack_from(content, self.map_at)
        first, last = places[_DATA] + len(b"<data>"), places[_LONG_TEXTS] - len(b"</data>")
        self.head, self.records = bytes(content[:first]), content[first:last]
        self.tail = bytes(content[last:])
        self.types = self.head[places[_TYPES] : places[_NAMES]]
        self.has_long_text = places[_VALUE_LABELS] - places[_LONG_TEXTS] > len(b"<strls></strls>")


def join_stata(parts: Iterable[memoryview], padding: int, file: BinaryIO) -> None:
    """Write the records of all parts as one file, without the last `padding` of each."""
    first, count = None, 0
    for part in map(_Part, parts):
        if part.has_long_text and (first is not None or padding):
            raise ValueError("Stata's text is limited to 2,045 bytes here. Shorten it.")
        if first is None:
            first = part
            file.write(first.head)
        if part.types != first.types:
            raise ValueError("a column changes its Stata type from one block to the next.")
        kept = part.count - padding
        file.write(part.records[: len(part.records) // max(part.count, 1) * kept])
        part.records.release()
        count += kept
    assert first is not None
    shift = file.tell() + len(b"</data>") - first.map[_LONG_TEXTS]
    file.write(first.tail)
    file.seek(first.count_at)
    file.write(_COUNT.pack(count))
    file.seek(first.map_at)
    file.write(_MAP.pack(*(at + shift * (place > _DATA) for place, at in enumerate(first.map))))
