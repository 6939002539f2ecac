"""Ctrl-C, and the SIGTERM with which a queue ends a job."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from porex_fipy.errors import Stopped

BY_SIGNAL = 128
"""As in a shell, the exit status is this plus the signal's number."""


@contextmanager
def handling(handler: Callable[[int], None]) -> Iterator[None]:
    """Give both signals to `handler`. Only the main thread can."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda caught, _: handler(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


def stopped_by(number: int) -> Stopped:
    cause = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
    return Stopped(f"Stopped by {cause}.", BY_SIGNAL + number)


def stop_at_once(number: int) -> NoReturn:
    raise stopped_by(number)
