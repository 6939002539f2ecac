"""TOML files into validated models."""

from __future__ import annotations

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic._internal._model_construction import ModelMetaclass

from porex_fipy.casefile.text import read_text
from porex_fipy.errors import InputError

SectionT = TypeVar("SectionT", bound="Section")
ChoiceT = TypeVar("ChoiceT")


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Choice = Annotated[ChoiceT, BeforeValidator(_lower_case)]
"""`Choice[Literal["dry", "wet"]]` takes those words in any letter case."""


class _ReportsInputError(ModelMetaclass):
    """Makes `Bed(...)` raise InputError. Overriding __init__ would lose the path of nested keys."""

    def __call__(cls, *args: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*args, **keys)
        except ValidationError as error:
            raise InputError(_describe(error, prefix=f"{cls.__name__}: ")) from None


class Section(BaseModel, metaclass=_ReportsInputError):
    """A table of a case: frozen, with keys in any letter case and no unknown ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        matched: dict[str, Any] = {}
        for typed, value in table.items():
            key = normal_key(typed)
            if key not in cls.model_fields:
                raise InputError(f'unknown key "{typed}". {cls._advice(key)}')
            if key in matched:
                raise InputError(f'"{key}" is given twice. Keep one')
            matched[key] = value
        return matched

    @classmethod
    def _advice(cls, key: str) -> str:
        close = difflib.get_close_matches(key, list(cls.model_fields), n=1, cutoff=0.75)
        homes = [name for name, field in cls.model_fields.items() if key in _keys_below(field.annotation)]
        if homes and not close:
            return f'It belongs in the table "{homes[0]}"'
        return suggest(key, cls.model_fields)

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def require_one(self, *keys: str, optional: bool = False) -> None:
        given = self.given(*keys)
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} contradict each other. Keep one of them")
        if not given and not optional:
            raise InputError(f"one of these keys is needed: {', '.join(keys)}")


def _keys_below(annotation: Any) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return set(annotation.model_fields)
    return {key for argument in get_args(annotation) for key in _keys_below(argument)}


def normal_key(key: object) -> str:
    return re.sub(r"[-\s]+", "_", str(key).strip().lower())


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest of `known`, or else lists them."""
    known = list(known)
    close = difflib.get_close_matches(word, known, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"The choices are: {', '.join(known)}"


def toml_text(path: Path) -> str:
    # Pasting from a web page or a word processor brings no-break spaces.
    return re.sub("[\u00a0\u2009\u202f]", " ", read_text(path))


def read_toml(path: Path) -> dict[str, Any]:
    text = toml_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_advice(text, str(error))}") from None


def _syntax_advice(text: str, message: str) -> str:
    position = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(position[1]) - 1 if position else -1].strip()
    if re.search("[“”‘’„]", line):
        advice = 'Use straight quotes: "'
    elif "\\" in line:
        advice = "Write paths with / or in 'single quotes'"
    elif re.search(r"=\s*[+-]?\d+,\d+\s*(#.*)?$", line):
        advice = "Write numbers with a decimal point"
    elif re.search(r"=\s*[^\s\"'\[{]", line) and "overwrite" not in message:
        advice = 'Put words, and numbers with units, in quotes: length = "1 cm"'
    else:
        advice = "Check the quotes and brackets, and that no key or table is given twice"
    return f"\n    {line}\n{advice}"


def validate(model: type[SectionT], table: Mapping[str, Any], path: Path) -> SectionT:
    """Build `model` from the contents of `path`. Validators find its folder in `context["folder"]`."""
    try:
        return model.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(_describe(error, prefix=f"{path}: ")) from None


def nested(model: type[SectionT], table: Any, info: ValidationInfo) -> SectionT:
    """Build `model` inside a validator, for a key that takes either a value or a table."""
    try:
        return model.model_validate(table, context=info.context)
    except ValidationError as error:
        raise InputError(_describe(error, prefix="")) from None


def _describe(error: ValidationError, prefix: str) -> str:
    lines = []
    for fault in error.errors():
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        if fault["type"] == "value_error":
            reason = str(fault["ctx"]["error"])
        elif fault["type"] == "missing":
            reason = "this is missing. Add it"
        elif fault["type"] in ("model_type", "dict_type"):
            reason = f"must be a table of keys, but is {fault['input']!r}"
        else:
            reason = f"{fault['msg'].replace('Input should', 'must')}, but is {fault['input']!r}"
        lines.append(prefix + (f"{key.lstrip('.')}: {reason}" if key else reason))
    return "\n".join(lines)
