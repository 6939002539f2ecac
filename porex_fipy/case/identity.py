"""A case as plain text, key by key, which tells it from every other case."""

import dataclasses
import hashlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from porex_fipy.case.amounts import Reading
from porex_fipy.case.rate_law import UserLaw
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.sizes import Sizes
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import ArrayFile
from porex_fipy.case.values import counted_in, is_weight
from porex_fipy.errors import InputError
from porex_fipy.files.arrays import read_array
from porex_fipy.files.mesh_formats.companions import companion_files
from porex_fipy.files.text.decoding import read_text
from porex_fipy.files.units import si_unit, unit_of
from porex_fipy.runtime.checkpoints.identity import Identity


def identify(value: object, ignored: Collection[str] = ()) -> Identity:
    """Each dotted key with its value in SI. Files and arrays count by their contents, wherever they lie.

    A key at its default is left out, so a key that a later version adds does not disown a checkpoint.
    """
    return dict(_entries(value, "", ignored))


def _entries(value: object, key: str, ignored: Collection[str]) -> Iterator[tuple[str, str]]:
    if key in ignored or value is None:
        return
    parts = _parts(value)
    if parts is None:
        yield key, _text(value)
        return
    for name, part in parts.items():
        yield from _entries(part, f"{key}.{name}" if key else name, ignored)


def _parts(value: object) -> Mapping[str, object] | None:
    # What is read from a text file counts, and not the encoding or the line ends that it was saved with.
    if isinstance(value, UserLaw):
        return {"function": value.name, "file": value.file and read_text(value.file).encode()}
    if isinstance(value, Sizes):
        return {"radii": value.radii, "shares": value.shares}
    if isinstance(value, BaseModel):
        parts = dict(value)
        for name, field in type(value).model_fields.items():
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            if isinstance(parts[name], int | float | str | Schedule) and parts[name] == default:
                del parts[name]
        if isinstance(value, Solute):
            parts["(units)"] = _converted_units(value)
        if isinstance(value, ArrayFile):
            with suppress(InputError):  # the solver reports it, under its key
                parts["file"] = read_array(value.file)
        return parts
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


def _converted_units(solute: Solute) -> str | None:
    """The values that are not simply SI in the solute's own unit, such as those per mass."""
    return (
        "; ".join(
            f"{key} in {si_unit(unit)} * {own.factor:.12g} per {own.basis}"
            for key, unit, own in solute.readings()
            if own != Reading()
        )
        or None
    )


def _counted(unit: str | None) -> str:
    """What tells pore and bed volumes from seconds and cubic metres, and g/s from L/s."""
    if is_weight(unit, "/s"):
        return " kg/s"
    return f" {count}" if (count := counted_in(unit) or counted_in(unit, "/s")) else ""


def _text(value: object) -> str:
    if isinstance(value, Schedule):
        if len(value.times) == 1:
            return _text(value.steps()[0][1])
        counts = [_counted(unit) for step in value.typed or [value.units] for unit in step]
        kinds = (
            [si_unit(unit or "") for _, unit in value.typed]
            if len(set(map(si_unit, value.units))) > 1
            else []
        )
        marks = str(value.ramps) + (",".join(counts + kinds) if any(counts + kinds) else "")
        numbers = (*value.times.tolist(), *value.values.tolist())
        return _text(("%.14g " * len(numbers) % numbers + marks).encode())
    if isinstance(value, Path):
        files = sorted(value.iterdir()) if value.is_dir() else [value, *companion_files(value)]
        return _text(b"".join(map(_file_digest, files)))
    if isinstance(value, bytes):
        return _digest(np.frombuffer(value, np.uint8))
    if isinstance(value, float):
        return f"{value:.14g}{_counted(unit_of(value))}"  # so that "1 cm" and "10 mm" are the same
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
