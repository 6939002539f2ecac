"""The ways in which porex complains."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that porex cannot use. The message names the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """A result that may be less accurate than was asked for."""


class Stopped(BaseException):
    """Ends a command with this message and exit status. As with Ctrl-C, `except Exception` lets it pass."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def warn(message: str) -> None:
    """Give an AccuracyWarning."""
    warnings.warn(message, AccuracyWarning, stacklevel=3)


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put the case key, or the flag, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
