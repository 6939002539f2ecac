"""What a user typed, at a length that a message can hold."""

import reprlib

_LONGEST = 120


def shortened(typed: object) -> str:
    """Text as it is, and any other value as Python shows it, without the middle of a long one."""
    try:
        text = typed if isinstance(typed, str) else reprlib.repr(typed)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a very long number"
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 40]}...{text[-20:]}"
