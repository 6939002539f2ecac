"""A case's porosity, permeability and other spatial values, put on the cells of a mesh."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.profile import Profile
from porex_fipy.case.spatial import REST, ArrayFile, GivenArray, MeshField, RandomField, SpatialValue, uniform
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.arrays import read_array
from porex_fipy.files.toml import normal_key
from porex_fipy.files.units import scale_of
from porex_fipy.meshes.bed_mesh import BedMesh, named
from porex_fipy.meshes.geometry import point_text

_SYMMETRIC = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]  # VTK's order: xx, yy, zz, xy, yz, xz
_WAVES = 1000


def on_cells(
    mesh: BedMesh,
    key: str,
    value: SpatialValue,
    rest: float | None = None,
    positive: bool = False,
    below: float | None = None,
    tensor: bool = False,
) -> NDArray:
    """The value in SI for each cell; a `tensor` may come as (axis, cell) or (axis, axis, cell).

    `rest` fills the cells that a value by region leaves out.
    """
    with under_key(key):
        values = _resolve(mesh, value, rest, tensor)
        _check(mesh, values, positive, below)
    return values


def profile_means(mesh: BedMesh, profile: Profile, axis: int, rising: bool) -> NDArray:
    """Over each cell's extent along that axis. Depths count from the mesh's upstream end."""
    faces, sign = mesh.faces, 1 if rising else -1
    depths = sign * mesh.centres[axis] - (sign * np.asarray(mesh.fipy.vertexCoords)[axis]).min()
    half = faces.volumes / faces.around(np.abs(faces.area_vectors[axis]))
    return profile.means(np.maximum(depths - half, 0), depths + half)


def stored_numbers(source: ArrayFile | MeshField, mesh: BedMesh) -> NDArray:
    if isinstance(source, ArrayFile):
        numbers = read_array(source.file)
    else:
        numbers = mesh.fields[named(source.field, mesh.fields, "cell field")]
    return np.where(np.isinf(numbers), np.nan, numbers) * (source.scale * scale_of(source.unit or ""))


def _resolve(mesh: BedMesh, value: SpatialValue, rest: float | None, tensor: bool) -> NDArray:
    if isinstance(value, dict):
        return _by_region(mesh, value, rest, tensor)
    if isinstance(value, list):
        if len(value) != (dim := mesh.faces.dim):
            raise InputError(f"a list gives one value or row per axis: {dim} here, not {len(value)}")
        return np.array([_resolve(mesh, entry, None, False) for entry in value])
    if isinstance(value, RandomField):
        return _random(mesh, value)
    if isinstance(value, GivenArray):
        numbers = np.where(np.isinf(value.values), np.nan, value.values)
        return _arranged(
            mesh, np.moveaxis(numbers, -1, 0) if value.from_fipy else numbers, tensor, "the array"
        )
    if isinstance(value, ArrayFile | MeshField):
        source = str(value.file) if isinstance(value, ArrayFile) else f'the field "{value.field}"'
        return _arranged(mesh, stored_numbers(value, mesh), tensor, source)
    return np.full(mesh.faces.cell_count, uniform(value))


def _by_region(mesh: BedMesh, table: dict[str, SpatialValue], rest: float | None, tensor: bool) -> NDArray:
    """Where regions overlap, the one listed later wins."""
    everywhere = np.ones(mesh.faces.cell_count, dtype=bool)
    defaults = [value for name, value in table.items() if normal_key(name) == REST]
    parts = [(everywhere, value) for value in defaults or ([] if rest is None else [rest])]
    for name, value in table.items():
        if normal_key(name) != REST:
            parts.append((mesh.regions[named(name, mesh.regions, "region")], value))
    missing = ~np.any([mask for mask, _ in parts], axis=0)
    if missing.any():
        raise InputError(
            f"{missing.sum()} cells lie in none of these regions, such as {_place(mesh, missing)}. "
            f"Add {REST} = ... for them"
        )
    arrays = [_resolve(mesh, value, rest, tensor) for _, value in parts]
    rank = max(array.ndim for array in arrays)
    values = _as_tensor(arrays[0], rank, mesh.faces.dim)
    for (mask, _), array in zip(parts[1:], arrays[1:], strict=True):
        values = np.where(mask, _as_tensor(array, rank, mesh.faces.dim), values)
    return values


def _as_tensor(values: NDArray, rank: int, dim: int) -> NDArray:
    if values.ndim == rank:
        return values
    return values * (np.ones((dim, 1)) if rank == 2 else np.eye(dim)[..., None])


def _random(mesh: BedMesh, field: RandomField) -> NDArray:
    if len(field.correlation_length) not in (1, mesh.faces.dim):
        raise InputError(f"correlation_length is one length, or one for each of the {mesh.faces.dim} axes")
    median = field.median or (field.mean or 0.0) * np.exp(-(field.log_std**2) / 2)
    pattern = gaussian_field(mesh.centres, field.correlation_length, field.covariance, field.seed)
    return median * np.exp(field.log_std * pattern)


def _arranged(mesh: BedMesh, numbers: NDArray, tensor: bool, source: str) -> NDArray:
    count, dim = mesh.faces.cell_count, mesh.faces.dim
    if numbers.size == count:
        shape, grid = numbers.squeeze().shape, tuple(n for n in mesh.grid_shape or () if n > 1)
        if shape == grid != grid[::-1]:
            raise InputError(
                f"{source} has the shape {shape}, but x must run fastest, which is {grid[::-1]}. Transpose it"
            )
        return numbers.ravel()
    if tensor and numbers.shape in [(dim,), (dim, dim)]:
        return numbers[..., None] * np.ones(count)
    components = numbers.size // count
    if tensor and numbers.size % count == 0 and components in (dim, dim * dim, 3, 6, 9):
        # A row per cell, or else one whole component after another.
        rows = numbers.reshape(count, -1).T if len(numbers) == count else numbers.reshape(-1, count)
        if components in (dim, 3):
            return rows[:dim]
        full = rows[_SYMMETRIC] if components == 6 else rows.reshape(round(components**0.5), -1, count)
        return full[:dim, :dim]
    raise InputError(
        f"{source} has {numbers.size:,} values, but the mesh has {count:,} cells. Give one value per cell"
    )


def _check(mesh: BedMesh, values: NDArray, positive: bool, below: float | None) -> None:
    def refuse(faulty: NDArray, demand: str) -> None:
        cells = np.asarray(faulty.reshape(-1, faulty.shape[-1]).any(0))
        if cells.any():
            found = f"{values[cells.argmax()]:g}" if values.ndim == 1 else "not"
            raise InputError(
                f"must be {demand}, but is {found} in {_place(mesh, cells)} ({cells.sum():,} such in all). "
                "Check the values and their unit"
            )

    refuse(np.isnan(values), "a finite number")
    if values.ndim == 3:
        size = np.abs(values).max((0, 1))
        refuse(np.abs(values - values.swapaxes(0, 1)) > 1e-5 * size, "a symmetric tensor")
        lowest = np.linalg.eigvalsh(values.T)[:, 0]
        refuse(lowest < -1e-9 * size, "a tensor without negative principal values")
        return
    refuse(values <= 0 if positive else values < 0, "more than zero" if positive else "zero or more")
    if below is not None:
        refuse(values >= below, f"less than {below:g}")


def _place(mesh: BedMesh, cells: NDArray) -> str:
    cell = int(cells.argmax())
    return f"cell {cell + 1} at {point_text(mesh.centres[:, cell])}"


def gaussian_field(points: NDArray, lengths: list[float], covariance: str, seed: int) -> NDArray:
    """Zero mean and unit variance at (axis, point). The correlation is exp(−r) or exp(−r²), r in lengths.

    It is a sum of random waves (Kraichnan's method), so one seed gives one pattern on any mesh.
    """
    random = np.random.default_rng(seed)
    waves = random.standard_normal((3, _WAVES))[: len(points)]
    spread = np.abs(random.standard_normal(_WAVES))
    phases = random.uniform(0, 2 * np.pi, _WAVES)
    waves = waves / spread if covariance == "exponential" else waves * np.sqrt(2)
    scaled = points.T / np.array(lengths)
    # Single precision makes the cosines ten times cheaper, and is enough when measured from the middle.
    middle = scaled.mean(0)
    waves = np.vstack([waves, (phases + middle @ waves) % (2 * np.pi)]).astype(np.float32)
    scaled = np.column_stack([scaled - middle, np.ones(len(scaled))]).astype(np.float32)
    values, ones = np.empty(len(scaled)), np.ones(_WAVES, dtype=np.float32)
    for start in range(0, len(scaled), 128):
        angles = scaled[start : start + 128] @ waves
        values[start : start + 128] = np.cos(angles, out=angles) @ ones
    return values * np.sqrt(2 / _WAVES)
