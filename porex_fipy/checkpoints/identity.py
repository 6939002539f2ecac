"""What a checkpoint records of its case, so that it can name the key that has changed."""

import dataclasses
import hashlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from porex_fipy.case.schedule import Schedule
from porex_fipy.meshes.companions import companion_files

Identity = dict[str, str]

_MOST_NAMED = 5


def identify(value: Any, ignored: Collection[str] = ()) -> Identity:
    """Each dotted key with its value in SI. Files and arrays count by their contents, wherever they lie.

    A key at its default is left out, so a key that a later version adds does not disown a checkpoint.
    """
    return dict(_entries(value, "", ignored))


def differences(saved: Identity, present: Identity) -> str:
    """Empty if both are the same case."""
    keys = [key for key in saved | present if saved.get(key) != present.get(key)]
    named = [_difference(key, saved.get(key), present.get(key)) for key in keys[:_MOST_NAMED]]
    return "; ".join(named + [f"and {len(keys) - _MOST_NAMED} more keys"] * (len(keys) > _MOST_NAMED))


def _difference(key: str, saved: str | None, present: str | None) -> str:
    if (saved or present or "").startswith("sha256:"):
        return f"{key} has other contents"
    return f"{key} was {saved or 'left out'} and is now {present or 'left out'}"


def _entries(value: Any, key: str, ignored: Collection[str]) -> Iterator[tuple[str, str]]:
    if key in ignored or value is None:
        return
    parts = _parts(value)
    if parts is None:
        yield key, _text(value)
        return
    for name, part in parts.items():
        yield from _entries(part, f"{key}.{name}" if key else name, ignored)


def _parts(value: Any) -> Mapping[str, Any] | None:
    if isinstance(value, BaseModel):
        defaults = {name: _default(field) for name, field in type(value).model_fields.items()}
        return {name: part for name, part in value if not _is_default(part, defaults[name])}
    if isinstance(value, Mapping):
        # Their order is that of the saved rows.
        return {str(name): part for name, part in value.items()} | {
            "(names)": ", ".join(map(str, value)) or None
        }
    if isinstance(value, list | tuple):
        return {str(index + 1): part for index, part in enumerate(value)}
    if dataclasses.is_dataclass(value) and not isinstance(value, Schedule):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return None


def _default(field: Any) -> Any:
    return None if field.is_required() else field.get_default(call_default_factory=True)


def _is_default(part: Any, default: Any) -> bool:
    return isinstance(part, int | float | str | Schedule) and part == default


def _text(value: Any) -> str:
    if isinstance(value, Schedule):
        if len(value.times) == 1:
            return _text(value.values[0])
        return _digest(np.concatenate([value.times, value.values, [value.ramps]]))
    if isinstance(value, Path):
        files = sorted(value.iterdir()) if value.is_dir() else [value, *companion_files(value)]
        return _digest(np.frombuffer(b"".join(_file_digest(path) for path in files), np.uint8))
    if isinstance(value, float):
        return f"{value:.14g}"  # so that "1 cm" and "10 mm" are the same
    if callable(value):
        return value.__name__
    array = getattr(value, "values", value)
    return _digest(array) if isinstance(array, np.ndarray) else str(value)


def _digest(array: np.ndarray) -> str:
    digest = hashlib.sha256(str(array.shape).encode())
    digest.update(np.ascontiguousarray(array).data)
    return f"sha256:{digest.hexdigest()}"


def _file_digest(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError:  # its reader reports it
        return b""
