"""Options as messages name them: as a flag of `porex fit` and as a key of a case."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from porex_fipy.errors import InputError

_FLAGS = {"columns": "column", "units": "unit"}


def option(key: str, value: str, entry: str | None = None) -> str:
    """Such as `--unit time=s (in a case: units.time = "s")`."""
    flag = "--" + _FLAGS.get(key, key).replace("_", "-")
    argument = value if entry is None else f"{entry}={value}"
    if " " in argument:
        argument = f'"{argument}"'
    if entry is not None:
        key += f".{entry}" if re.fullmatch(r"[A-Za-z0-9_-]+", entry) else f'."{entry}"'
    return f'{flag} {argument} (in a case: {key} = "{value}")'


@contextmanager
def keys_only() -> Iterator[None]:
    """Drop the flags from a message about a table that they do not reach, such as a schedule's."""
    try:
        yield
    except InputError as error:
        both = r'--[\w-]+ (?:"[^"]*"|\S+) \(in a case: (.*? = "[^"]*")\)'
        raise InputError(re.sub(both, r"\1", str(error))) from None
