"""How much more memory this process may have."""

import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PROCESS = Path("/proc/self")
_GROUPS = Path("/sys/fs/cgroup")


class Room(NamedTuple):
    """A number of bytes, and what sets it."""

    size: int
    source: str


def memory_room() -> Room | None:
    """Return the tightest bound, less what this process holds, or None if the system tells none.

    What other processes hold is not counted, so that a job's fate does not hang on the moment.
    """
    if sys.platform == "win32":
        return None
    import resource

    mapped, resident, data = _held()
    physical = os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    rooms = [Room(physical - resident, "the machine's memory")]
    rooms += [Room(most - resident, "the job's memory limit (cgroup)") for most in _group_limits()]
    for kind, held, source in (
        (resource.RLIMIT_AS, mapped, "ulimit -v"),
        (resource.RLIMIT_DATA, data, "ulimit -d"),
    ):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms.append(Room(most - held, source))
    size, source = min(rooms)
    return Room(max(size, 0), source)


def _held() -> tuple[int, int, int]:
    """Return the bytes that are mapped, resident, and data. Only Linux tells them."""
    try:
        pages = [int(word) * mmap.PAGESIZE for word in (_PROCESS / "statm").read_text().split()]
    except OSError:
        return 0, 0, 0
    return pages[0], pages[1], pages[5]


def _group_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of those above it, in either version."""
    try:
        lines = (_PROCESS / "cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or the word "max"
                yield int((_GROUPS / folder / level / name).read_text())
