"""Options as messages name them: as a flag of `porex fit` and as a key of a case."""

import re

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
