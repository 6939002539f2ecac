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


@contextmanager
def postponing() -> Iterator[None]:
    """Hold back the signals by which users, terminals and queues end a process, until the block is done."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in numbers
        # Python could not put back a handler that a C library has set.
        if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, earlier in reversed(before.items()):
            signal.signal(number, earlier)
        for number in caught:
            signal.raise_signal(number)


def stopped_by(number: int) -> Stopped:
    cause = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
    return Stopped(f"Stopped by {cause}.", BY_SIGNAL + number)


def stop_at_once(number: int) -> NoReturn:
    raise stopped_by(number)
