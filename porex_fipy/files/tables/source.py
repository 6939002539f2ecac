"""Where a table is, the options that settle what the file leaves open, and how messages name them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from porex_fipy.errors import InputError
from porex_fipy.files.paths import CasePath
from porex_fipy.files.toml import Choice, Section

FIRST_DRIP = "first drip"
_FLAGS = {"columns": "column", "units": "unit"}


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _name_or_number(value: object) -> object:
    if isinstance(value, str) or (type(value) is int and value > 0):
        return value
    raise InputError(f"must be a name, or a number counted from 1, but is {value!r}")


Text = Annotated[str, BeforeValidator(_as_text)]
NameOrNumber = Annotated[str | int, BeforeValidator(_name_or_number)]


class TableSource(Section):
    """A text table or a workbook. Each key is also a flag of `porex fit`, and docs/tables.md lists them."""

    file: CasePath
    sheet: NameOrNumber | None = None
    encoding: str | None = None
    decimal: Choice[Literal["point", "comma"]] | None = None
    below_limit: Choice[Literal["skip", "zero", "half"]] | None = None
    missing: Annotated[list[Text], BeforeValidator(_as_list)] = Field(default_factory=list)
    columns: dict[str, NameOrNumber] = Field(default_factory=dict)
    units: dict[str, Text] = Field(default_factory=dict)
    where: dict[str, Annotated[list[Text], BeforeValidator(_as_list)]] = Field(default_factory=dict)
    time_zero: Text | None = None

    @property
    def follows_drip(self) -> bool:
        """Whether the times are counted from the first drip, whenever the model has that."""
        return re.sub(r"[\s_-]+", " ", self.time_zero or "").strip().casefold() == FIRST_DRIP

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f'"{encoding}" is not a known encoding. Write it like "cp1250"') from None
        return encoding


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
