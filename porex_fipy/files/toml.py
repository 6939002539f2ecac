"""TOML files into validated models."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NoReturn, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic._internal._model_construction import ModelMetaclass

from porex_fipy.errors import InputError
from porex_fipy.files.text.decoding import read_text
from porex_fipy.files.text.messages import quoted, shortened, warn_once
from porex_fipy.files.units import to_si
from porex_fipy.files.units.reading import as_used_in
from porex_fipy.files.units.vocabulary import WATERWORKS
from porex_fipy.typing import Json

SectionT = TypeVar("SectionT", bound="Section")
ChoiceT = TypeVar("ChoiceT")

_LARGEST_CASE = 20_000_000
_DEEPEST = 16
_MOST_DIGITS = 100
_MOST_FAULTS = 20
_FEW_KEYS = 3
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Choice = Annotated[ChoiceT, BeforeValidator(_lower_case)]
"""`Choice[Literal["dry", "wet"]]` takes those words in any letter case."""


class _ReportsInputError(ModelMetaclass):
    """Makes `Bed(...)` raise InputError. Overriding __init__ would lose the path of nested keys."""

    def __call__(cls, *args: object, **keys: object) -> object:
        try:
            return super().__call__(*args, **keys)
        except ValidationError as error:
            raise InputError(_describe(error, prefix=f"{cls.__name__}: ")) from None


class Section(BaseModel, metaclass=_ReportsInputError):
    """A table of a case: frozen, with keys in any letter case and no unknown ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, table: object) -> object:
        if isinstance(table, str | int | float) and len(cls.model_fields) <= _FEW_KEYS:
            keys = ", ".join(f"{key} = ..." for key in cls.model_fields)
            raise InputError(f"must be a table of keys, but is {quoted(table)}. Write it like {{ {keys} }}")
        if not isinstance(table, Mapping):
            return table
        matched: dict[str, object] = {}
        for typed, value in table.items():
            key = normal_key(typed)
            if key not in cls.model_fields:
                raise InputError(f'unknown key "{shortened(str(typed))}". {cls._advice(key)}')
            if key in matched:
                first = next(name for name in table if normal_key(name) == key)
                remedy = "Spell it the same way throughout" if isinstance(value, Mapping) else "Keep one"
                raise InputError(f'"{key}" is given twice, as "{first}" and "{typed}". {remedy}')
            matched[key] = value
            if get_origin(cls.model_fields[key].annotation) is dict:
                _warn_of_split_names(key, value)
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


class CaseFile(Section):
    """The top table of a case of either solver. It remembers the file that it was read from."""

    title: str = ""
    _file: Path | None = None

    @classmethod
    def _load(cls, path: Path) -> Self:
        case = validate(cls, read_toml(path), path)
        case._file = path
        return case


def _warn_of_split_names(key: str, table: object) -> None:
    """[solutes.Dye] and [solutes.dye.pools.carbon] make two solutes, as Co and CO must."""
    if not isinstance(table, Mapping):
        return
    spellings: dict[str, list[str]] = {}
    for name, inner in table.items():
        if isinstance(inner, Mapping):
            spellings.setdefault(normal_key(name), []).append(name)
    for names in spellings.values():
        headless = any(all(isinstance(item, Mapping) for item in table[name].values()) for name in names)
        if len(names) > 1 and headless:
            warn_once(
                f'{key}: "{names[0]}" and "{names[1]}" count as two, since names keep their letter case. '
                "If they are one, spell it the same way throughout"
            )


def _keys_below(annotation: object) -> set[str]:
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
    text = read_text(path, without_comments=_without_comments, largest=_LARGEST_CASE)
    return re.sub("[\u00a0\u2009\u202f]", " ", text)


def _without_comments(text: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda found: "" if found[0].startswith("#") else found[0], text)


def read_toml(path: Path) -> Json:
    text = toml_text(path)
    _check_limits(path, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message = shortened(str(error))
        raise InputError(f"{path}: not valid TOML: {message}{_syntax_advice(text, str(error))}") from None


def _check_limits(path: Path, text: str) -> None:
    """Refuse what would overflow the parser's stack, or keep it busy for minutes."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)

    def refuse(found: re.Match[str], fault: str) -> NoReturn:
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, line {line}: {fault}")

    if found := re.search(rf"(?<!\w)\d\w{{{_MOST_DIGITS}}}", bare):
        refuse(found, f"a number has more than the limit of {_MOST_DIGITS} digits. Write it like 1.5e9")
    if found := re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}", bare):
        refuse(found, f"a key has more than the limit of {_DEEPEST} parts. Remove those that name no table")
    depth = 0
    for found in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if found[0] in "[{" else -1
        if depth > _DEEPEST:
            refuse(found, f"brackets are nested deeper than the limit of {_DEEPEST}. Close or remove some")


def _syntax_advice(text: str, message: str) -> str:
    position = re.search(r"at line (\d+), column \d+\)$", message)
    line = shortened(text.split("\n")[int(position[1]) - 1 if position else -1].strip())
    if re.search("[“”‘’„]", line):
        advice = 'Use straight quotes: "'
    elif line.startswith("```"):
        advice = "Remove the lines with ```, which came along from a web page"
    elif "\\" in line:
        advice = "Write paths with / or in 'single quotes'"
    elif re.search(r"=\s*[+-]?\d+,\d+\s*(#.*)?$", line):
        advice = "Write numbers with a decimal point"
    elif re.search(r"=\s*[^\s\"'\[{]", line) and "overwrite" not in message:
        advice = 'Put words, and numbers with units, in quotes: length = "1 cm"'
    else:
        advice = "Check the quotes and brackets, and that no key or table is given twice"
    return f"\n    {line}\n{advice}"


def validate(model: type[SectionT], table: Mapping[str, object], path: Path) -> SectionT:
    """Build `model` from the contents of `path`. Validators find its folder in `context["folder"]`."""
    try:
        with as_used_in({*_units_in(table), *_units_of_its_size(table)}):
            return model.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(_describe(error, prefix=f"{path}: ")) from None


def leaves(value: object) -> Iterator[object]:
    """All that nested tables and lists hold."""
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from leaves(item)
    else:
        yield value


def _units_in(table: Mapping[str, object]) -> Iterator[str]:
    for value in leaves(table):
        if isinstance(value, str) and (typed := re.match(r"\s*+\d[-+.,\deE]*+\s*(.+)", value)):
            yield typed[1]


def _units_of_its_size(table: Mapping[str, object]) -> Iterator[str]:
    bed = next((value for key, value in table.items() if normal_key(key) == "bed"), None)
    for key, value in bed.items() if isinstance(bed, Mapping) else ():
        like = {"area": "m^2", "diameter": "m"}.get(normal_key(key))
        with suppress(InputError):
            if like and to_si(value, like) > 1:
                yield from WATERWORKS


def nested(model: type[SectionT], table: object, info: ValidationInfo) -> SectionT:
    """Build `model` inside a validator, for a key that takes either a value or a table."""
    try:
        return model.model_validate(table, context=info.context)
    except ValidationError as error:
        raise InputError(_describe(error, prefix="")) from None


def _describe(error: ValidationError, prefix: str) -> str:
    lines = []
    for fault in error.errors()[:_MOST_FAULTS]:
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        given = quoted(fault["input"])
        if fault["type"] == "value_error":
            reason = str(fault["ctx"]["error"])
        elif fault["type"] == "missing":
            reason = "this is missing. Add it"
        elif fault["type"] in ("model_type", "dict_type"):
            reason = f"must be a table of keys, but is {given}"
        else:
            reason = f"{fault['msg'].replace('Input should', 'must')}, but is {given}"
        lines.append(prefix + (f"{shortened(key.lstrip('.'))}: {reason}" if key else reason))
    if error.error_count() > _MOST_FAULTS:
        lines.append(f"{prefix}and {error.error_count() - _MOST_FAULTS:,} more")
    return "\n".join(lines)
