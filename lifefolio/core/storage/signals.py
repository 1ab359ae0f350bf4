"""What Ctrl-C and a request to end do while files are being written."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def before_ending(clean_up: Callable[[], None]) -> Iterator[None]:
    """Call `clean_up` if a signal is about to end the process. A user's own handler is kept."""

    def end(number: int, _: object) -> None:
        try:
            clean_up()
        finally:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    with _handled([each for each in _ENDINGS if signal.getsignal(each) == signal.SIG_DFL], end):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and requests to end until the block is over."""
    held: list[int] = []
    # None stands for a handler from outside Python, which could not be put back.
    numbers = [each for each in (signal.SIGINT, *_ENDINGS) if signal.getsignal(each) is not None]
    try:
        with _handled(numbers, lambda number, _: held.append(number)):
            yield
    finally:
        for number in held:
            signal.raise_signal(number)


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # only it may set handlers
        numbers = ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
