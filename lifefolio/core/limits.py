"""How large a job may be, and its refusal before any memory is taken. See docs/limits.md."""

import math
import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from lifefolio.core.errors import InputError, whole_number

# These bound keys of a model, and are checked where it is built.
MAX_AGES = 5_000
MAX_GRID_POINTS = 100_000
MAX_NODES = 100
MAX_STATES = 200
MAX_TREE_NODES = 200_000

MAX_FILE_BYTES = 20 * 10**9  # of a table or a stored solution, unpacked
MAX_TEXT_BYTES = 250 * 10**6  # of a model, a study, a summary or a list of numbers


class Limit(NamedTuple):
    """The most there may be of something, and the least memory that each one takes, in bytes."""

    maximum: int
    bytes_each: int


LIMITS = {
    "households": Limit(10**9, 16),
    "periods": Limit(10**6, 100),
    "rows": Limit(2 * 10**9, 8),  # about what Stata/SE opens
    "policy points": Limit(10**9, 56),
    "transitions": Limit(10**9, 8),
    "sweep points": Limit(10**6, 2_000),
    "replicates": Limit(10**6, 2_000),
    "starts": Limit(10**5, 2_000),
    "iterations": Limit(10**6, 1_000),
    "copies": Limit(10**5, 1_000),
    "particles": Limit(10**8, 64),
    "paths": Limit(10**8, 64),
    "knots": Limit(1_000, 1_000),
    "integration nodes": Limit(300, 2_400),  # past this, Gauss-Hermite weights overflow
    "workers": Limit(1_024, 100 * 10**6),
}

_NEGLIGIBLE_BYTES = 16 * 2**20  # less than this is not worth asking the system about
_LARGEST_LIBRARY = 200 * 10**6  # Numba's compiler
_UNITS = ("bytes", "kB", "MB", "GB", "TB", "PB")
_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


class TooLargeError(InputError, MemoryError):
    """A job is past a limit, or past the memory that the process may have.

    It is a `MemoryError` too, so that a loop that survives a failed estimate does not survive this.
    """


def limited(name: str, value: object, least: int, kind: str | None = None) -> int:
    """Return a user's whole number, if it is within the limit of its `kind`, by default `name`."""
    count, kind = whole_number(name, value, least), kind or name
    require(f"{name} = {_count_text(count)}", count * LIMITS[kind].bytes_each, {kind: count})
    return count


def require(
    job: str, need: int, counts: dict[str, int] | None = None, advice: str = "Ask for fewer."
) -> None:
    """Refuse a `job` that passes a limit in `counts`, or whose `need` in bytes does not fit."""
    require_counts(job, need, counts or {}, advice)
    if need > _NEGLIGIBLE_BYTES and (room := memory_room()) is not None and need > room.size:
        raise TooLargeError(
            f"The memory for {job} would be about {size_text(need)}, but {room.source} leaves "
            f"this process {size_text(room.size)}. {advice}"
        )


def require_counts(job: str, need: int, counts: dict[str, int], advice: str) -> None:
    """Refuse a `job` that passes a limit, whatever the memory."""
    for kind, count in counts.items():
        maximum = LIMITS[kind].maximum
        if count > maximum:
            raise TooLargeError(
                f"Too many {kind}: {_count_text(count)}, and the limit is {maximum:,}. "
                f"The memory for {job} would be about {size_text(need)}. {advice}"
            )


def require_rows(job: str, rows: int, row_bytes: int, advice: str = "Ask for fewer.") -> None:
    """Refuse a table that cannot be built. `row_bytes` covers the work on a row too."""
    require(job, rows * row_bytes, {"rows": rows}, advice)


def require_file(size: int, growth: int, maximum: int = MAX_FILE_BYTES, exact: bool = True) -> None:
    """Refuse a file of `size` bytes, unpacked, whose reading takes `growth` times as many."""
    content = f"{'' if exact else 'over '}{size_text(size)}"
    advice = "Keep only the rows and columns that you need."
    if size > maximum:
        raise TooLargeError(
            f"The file holds {content}, and the limit is {size_text(maximum)}. The memory for "
            f"reading it would be {size_text(size * growth)} or more. {advice}"
        )
    require(f"reading the {content} that the file holds", size * growth, advice=advice)


@contextmanager
def naming_file(path: object) -> Iterator[None]:
    """Let a refusal in this block name its file."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(error, where=str(path)) from None


@contextmanager
def explaining_shortage() -> Iterator[None]:
    """Blame the lack of memory if a library or a thread fails to start when little is left."""
    try:
        yield
    except (ImportError, OSError, RuntimeError) as error:
        room = memory_room()
        if room is None or room.size > _LARGEST_LIBRARY or type(error).__module__ != "builtins":
            raise
        raise TooLargeError(
            f"{error!s:.80} ... The likely cause is that {room.source} leaves this process only "
            f"{size_text(room.size)}. Allow it 1 GB or more."
        ) from error


def size_text(size: int) -> str:
    """Return a number of bytes in words, such as 1.5 GB."""
    for power, unit in enumerate(_UNITS):
        if size < 999 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{Decimal(size):.1e} bytes"


def _count_text(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"{Decimal(count):.1e}"


class Room(NamedTuple):
    """The bytes that this process may still take, and what sets that bound."""

    size: int
    source: str


def memory_room() -> Room | None:
    """Return the tightest bound, less what this process holds, or None if the system tells none.

    What other processes hold is not counted, so that a job's fate does not hang on the moment.
    """
    if sys.platform == "win32":
        return None
    import resource

    mapped, resident, data = _memory_held()
    physical = os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    rooms = [Room(physical - resident, "the machine's memory")]
    rooms += [Room(size - resident, "the job's memory limit (cgroup)") for size in _cgroup_limits()]
    for kind, held, source in (
        (resource.RLIMIT_AS, mapped, "ulimit -v"),
        (resource.RLIMIT_DATA, data, "ulimit -d"),
    ):
        if (maximum := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms.append(Room(maximum - held, source))
    size, source = min(rooms)
    return Room(max(size, 0), source)


def _memory_held() -> tuple[int, int, int]:
    """Return the bytes that are mapped, resident, and data. Only Linux tells them."""
    try:
        pages = [int(word) * mmap.PAGESIZE for word in (_PROCESS / "statm").read_text().split()]
    except OSError:
        return 0, 0, 0
    return pages[0], pages[1], pages[5]


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits on memory of this process's control groups."""
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no such file, or the word "max"
                yield int((folder / name).read_text())


def usable_cores() -> int:
    """Return the cores that this process may run on, or its container's CPU quota if less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_cpu_quotas()])


@cache
def _cpu_quotas() -> list[int]:
    """Return the quotas of this process's control groups, rounded up to whole cores."""
    quotas = []
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or the word "max"
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:  # version 1 writes -1 for no quota
                    quotas.append(math.ceil(quota / period))
    return quotas


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and those above it, in either version."""
    try:
        lines = (_PROCESS / "cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        group = PurePosixPath(path.lstrip("/"))
        for mount in {controllers, controller} if controllers else {""}:  # as "cpu,cpuacct"
            for level in (group, *group.parents):
                yield _CGROUPS / mount / level
