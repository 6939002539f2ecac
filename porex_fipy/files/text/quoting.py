"""What a user typed, at a length that a message can hold."""

import reprlib

_LONGEST = 120


def shortened(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 60]}...{text[-40:]}"


def quoted(value: object) -> str:
    """Like `repr`, but short whatever the size or the depth of `value`."""
    try:
        return shortened(repr(value) if isinstance(value, str) else reprlib.repr(value))
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a very long number"
