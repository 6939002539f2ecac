"""Messages about a user's text: quoted at a readable length, and not repeated."""

import reprlib
import warnings

_LONGEST = 120
_given: dict[str, object] = {}


def warn_once(message: str, topic: str | None = None) -> None:
    """Warn once of `topic`, or of this message, within one `warnings.catch_warnings`, as a command has.

    Python's own record of past warnings is wiped whenever a library changes a filter.
    """
    if _given.get(topic or message) is not warnings.filters:
        warnings.warn(message, stacklevel=2)
        _given[topic or message] = warnings.filters


def shortened(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 60]}...{text[-40:]}"


def quoted(value: object) -> str:
    """Like `repr`, but short whatever the size or the depth of `value`."""
    try:
        return shortened(repr(value) if isinstance(value, str) else reprlib.repr(value))
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a very long number"
