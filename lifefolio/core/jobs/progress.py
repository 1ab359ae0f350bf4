"""A line of progress with the time left, shown on a terminal only."""

import sys
import threading
import time
from typing import TYPE_CHECKING

from lifefolio.core.text import one_line

if TYPE_CHECKING:
    from rich.progress import Progress

_TERMINAL = threading.Lock()  # whoever holds it draws, so that nested jobs stay quiet


def silence() -> None:
    """Keep every later job of this process from drawing."""
    _TERMINAL.acquire(blocking=False)


class Meter:
    """Counts finished items. Those read from a checkpoint do not count toward the pace."""

    def __init__(self, title: str) -> None:
        self._title, self._stage = title, ""
        self._done = self._computed = self._known = self._expected = 0
        self._started = time.monotonic()
        self._display: Progress | None = None

    def open(self) -> None:
        """Start drawing, if there is a terminal and no other job draws on it."""
        if sys.stderr is None or not sys.stderr.isatty() or not _TERMINAL.acquire(blocking=False):
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        self._display = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[status]}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=2,
        )
        self._display.add_task("", total=None, status="")
        self._draw()
        self._display.start()

    def close(self) -> None:
        """Remove the line."""
        if self._display is not None:
            display, self._display = self._display, None
            _TERMINAL.release()
            display.stop()

    def begin(self, stage: str, items: int) -> None:
        """Start on `items` more items."""
        self._stage, self._known = stage, self._done + items
        self._draw()

    def expect(self, total: int) -> None:
        """Revise the number of items in the whole job."""
        self._expected = total
        self._draw()

    def advance(self, computed: bool) -> None:
        """Count one item."""
        self._done += 1
        self._computed += computed
        self._draw()

    def status(self) -> str:
        """Return the count, and the time left once there is a pace to go by."""
        total = max(self._known, self._expected)
        count = f"{self._done:,}/{total:,}"
        if not self._computed or self._done >= total:
            return count
        pace = (time.monotonic() - self._started) / self._computed
        minutes, seconds = divmod(round(pace * (total - self._done)), 60)
        return f"{count}, about {minutes // 60}:{minutes % 60:02}:{seconds:02} left"

    def _draw(self) -> None:
        if self._display is None:
            return
        label = f"{self._title}: {self._stage}" if self._stage else self._title
        self._display.update(
            self._display.task_ids[0],
            description=one_line(label),
            total=max(self._known, self._expected) + 1e-9,  # rich stops its clock at the total
            completed=self._done,
            status=self.status(),
        )
