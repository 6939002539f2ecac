"""Warnings about a user's text, which may be read or drawn many times in one command."""

import warnings

_given: dict[str, object] = {}


def warn_once(message: str, topic: str | None = None) -> None:
    """Warn once of `topic`, or of this message, within one `warnings.catch_warnings`, as a command has.

    Python's own record of past warnings is wiped whenever a library changes a filter.
    """
    if _given.get(topic or message) is not warnings.filters:
        warnings.warn(message, stacklevel=2)
        _given[topic or message] = warnings.filters
