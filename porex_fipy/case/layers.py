"""A column's layers, and values on them. A uniform column has one layer, without a name."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.profile import Profile
from porex_fipy.case.spatial import REST, ArrayFile, SpatialValue, as_profile, uniform, varies
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.toml import leaves, normal_key, suggest

_RAMP_PIECES = 512  # within which an isotherm bends a ramp by too little to matter


class Strata:
    """The column, cut at each layer's ends and at each corner of the profiles among `values`.

    It has an entry for each piece between two `knots`. If a profile has ramps, it has one for either end.
    """

    def __init__(self, layers: Mapping[str, float], values: Iterable[object] = ()) -> None:
        self.names, self.thicknesses = list(layers), np.array(list(layers.values()), dtype=float)
        self.edges = self.knots = np.append(0.0, np.cumsum(self.thicknesses))
        profiles = [own for own in map(as_profile, leaves(list(values))) if isinstance(own, Profile)]
        self._ends = 2 if any(profile.ramps for profile in profiles) else 1
        if profiles:
            even = np.linspace(0, self.edges[-1], _RAMP_PIECES * (self._ends - 1))
            knots = np.unique(np.concatenate([self.edges, even, *(own.times for own in profiles)]))
            self.knots = knots[knots <= self.edges[-1]]
        self.lengths = np.repeat(np.diff(self.knots) / self._ends, self._ends)
        self.layer = np.repeat(np.searchsorted(self.edges, self.knots[:-1], "right") - 1, self._ends)
        """Of each entry."""
        self.firsts = np.searchsorted(self.layer, np.arange(len(layers)))
        """Each layer's first entry."""

    def on_cells(self, key: str, value: SpatialValue, rest: float | None = None, **_: object) -> NDArray:
        """The value at each entry. `rest` fills the layers that a value by layer leaves out."""
        with under_key(key):
            return self._resolve(value, rest)

    def _resolve(self, value: SpatialValue, rest: float | None) -> NDArray:
        if isinstance(value := as_profile(value), Profile):
            tops = self.knots[:-1]
            ends = value.at(tops), value.at(self.knots[1:], within=tops)  # type: ignore[arg-type]
            return np.column_stack(ends[: self._ends]).ravel()
        if not isinstance(value, dict):
            return np.full(len(self.layer), uniform(value))
        given = {_named(name, self.names): part for name, part in value.items()}
        values = np.empty(len(self.layer))
        for layer, name in enumerate(self.names):
            if (part := given.get(name, given.get(REST, rest))) is None:
                raise InputError(f'the layer "{name}" has no value. Add one for it, or {REST} = ...')
            np.copyto(values, self._resolve(part, rest), where=self.layer == layer)
        return values

    def means(self, values: NDArray, faces: NDArray) -> NDArray:
        """From (row, entry or 1) to the means over the cells between `faces`."""
        if values.shape[1] == 1:
            return values
        return cell_means(
            self.knots, values[:, :: self._ends], values[:, self._ends - 1 :: self._ends], faces
        )


def cell_means(knots: NDArray, first: NDArray, last: NDArray, faces: NDArray) -> NDArray:
    """Of rows of straight pieces, which run from `first` to `last` between `knots`, between other `faces`."""
    cuts = np.union1d(knots, faces)
    piece, lengths = np.searchsorted(knots, cuts[:-1], "right") - 1, np.diff(cuts)
    share = (cuts[:-1] + lengths / 2 - knots[piece]) / np.diff(knots)[piece]
    amounts = (first[:, piece] + share * (last - first)[:, piece]) * lengths
    return np.add.reduceat(amounts, np.searchsorted(cuts, faces[:-1]), axis=1) / np.diff(faces)


def _named(name: str, layers: Collection[str]) -> str:
    """The layer that `name` stands for, in any letter case."""
    for known in (*layers, REST):
        if normal_key(known) == normal_key(name):
            return known
    raise InputError(f'bed.layers has no layer "{name}". {suggest(name, layers)}')


def require_column_form(key: str, value: SpatialValue | None, layers: Collection[str]) -> None:
    """Refuse the forms of a value that need a mesh, and names of no layer."""
    if isinstance(value, dict) and layers:
        with under_key(key):
            if len({_named(name, layers) for name in value}) < len(value):
                raise InputError("a layer is given twice, in two spellings. Keep one")
        for name, part in value.items():
            require_column_form(f"{key}.{name}", part, layers)
    elif isinstance(value, dict):
        raise InputError(
            f"{key} must be one value in a column without layers. Replace bed.length with them, such as "
            'layers = { sand = "10 cm", carbon = "30 cm" }'
        )
    elif isinstance(value, ArrayFile) and "initial" in key.split("."):
        raise InputError(
            f'{key}: {value.file.name} cannot be read, or has no column headed "depth", which a profile '
            'needs. Check the file, or name the column with columns.depth = "HEADING"'
        )
    elif varies(value) and not ("initial" in key.split(".") and isinstance(as_profile(value), Profile)):
        raise InputError(
            f"{key} must be one value in a column, or one for each of bed.layers. For other forms, give "
            'the bed a grid, such as mesh = { size = ["10 cm"], cells = [200] }'
        )
