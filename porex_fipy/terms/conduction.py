"""The flux −K ∇u through faces, for a scalar or a tensor K on cells of any shape.

With t = n·K n / depth on either side of a face, continuity of u and of the flux gives

    flux / area = t₁ t₂ / (t₁ + t₂) (u₁ − u₂) − skew·∇u

where `skew` lies in the face. It vanishes where K n points from one centre to the other.
"""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.faces import Faces, dot, values_of
from porex_fipy.terms.gradients import Equations, fit_gradients, grid_gradients
from porex_fipy.terms.typing import Coefficient, Sparse


class Conduction:
    """The discrete flux −K ∇u: a two-point part, and a correction for skewed cells and anisotropy.

    `coefficient` is K: a scalar, a diagonal (axis) or a tensor (axis, axis), constant or on cells or faces.
    """

    def __init__(self, faces: Faces, coefficient: Coefficient) -> None:
        self._faces = faces
        values = values_of(coefficient)
        ranks = [(), (faces.dim,), (faces.dim, faces.dim)]
        if values.shape in ranks and values.shape != (faces.cell_count,):
            values = values[..., None]
        if values.shape[:-1] not in ranks or values.shape[-1] not in (1, faces.cell_count, faces.count):
            raise InputError(
                f"a coefficient of shape {values.shape} fits neither the mesh's {faces.dim} axes, nor its "
                f"{faces.cell_count} cells or {faces.count} faces. Put cells or faces on the last axis"
            )
        self._values = values
        self._per_cell = self._values.shape[-1] == faces.cell_count > 1

    def _conormal(self, cells: NDArray, normals: NDArray) -> NDArray:
        """K n, on one side of each face."""
        values = self._values
        if values.ndim < 3:
            return (values.take(cells, axis=-1) if self._per_cell else values) * normals
        return np.array(
            [((row.take(cells, axis=-1) if self._per_cell else row) * normals).sum(0) for row in values]
        )

    @cached_property
    def halves(self) -> tuple[NDArray, NDArray]:
        """The half transmissibilities t per area, (face), on the first and on the second side."""
        faces, values = self._faces, self._values
        sides = (faces.first, faces.second)
        if values.ndim == 1:
            across = [values[cells] if self._per_cell else values for cells in sides]
        else:
            normals = faces.normals()
            across = [dot(self._conormal(cells, normals), normals) for cells in sides[: 1 + self._per_cell]]
        return np.maximum(across[0], 0) / faces.depths[0], np.maximum(across[-1], 0) / faces.depths[1]

    def release(self) -> None:
        """Free the arrays that were kept. They are worked out again if needed."""
        for name in ("halves", "conductances"):
            vars(self).pop(name, None)

    def _first_share(self) -> NDArray:
        near, far = self.halves
        return np.divide(near, near + far, out=np.zeros(len(near)), where=near > 0)

    @cached_property
    def conductances(self) -> NDArray:
        """The flux per unit difference between the centres, or between centre and boundary face."""
        faces = self._faces
        if faces.dim == 1 and self._values.size == 1:
            return self._values.item() * faces.areas / faces.distances
        near, far = self.halves
        return np.where(faces.interior, far * self._first_share(), near) * faces.areas

    def signed_parts(self) -> list[tuple[float, Conduction]]:
        """K as a sum of ±1 × a conduction that is nowhere negative, as all other methods assume."""
        values = self._values
        traces = values if values.ndim == 1 else values.sum(0) if values.ndim == 2 else np.trace(values)
        if not (traces < 0).any():
            return [(1.0, self)]
        parts = [(sign, copy.copy(self)) for sign in (1.0, -1.0)]
        for sign, part in parts:
            part.release()
            part._values = sign * values * (sign * traces > 0)
        return parts

    def boundary_conormals(self) -> NDArray:
        """K n × area, (axis, face), on the first cell's side."""
        return self._conormal(self._faces.first, self._faces.area_vectors)

    def two_point(self) -> Sparse:
        """The monotone part of the flux through interior faces, (face, cell)."""
        faces = self._faces
        conductances = self.conductances * faces.interior
        return faces.pick(faces.first, conductances) - faces.pick(faces.second, conductances)

    def cross(self, held: NDArray | None = None) -> Sparse | None:
        """The rest of the flux through interior faces, (face, cell), or None if there is none.

        `held` states the boundary conditions, which makes the gradient near them exact across layers.
        It numbers the uniform values at which faces are held, and is −1 for a closed face. Each
        value adds a column.
        """
        faces = self._faces
        if self.is_plain():
            return None
        skews = self._skews()
        if not skews.any():
            return None
        if held is None and not self._per_cell and faces.rectangular:
            gradients = grid_gradients(faces, self.conductances > 0)
        else:
            oblique = faces.around(self._tangents(skews) > 1) > 0
            gradients = fit_gradients(faces, self._equations(held), held, oblique, self._alike())
        stacked = sparse.vstack(list(gradients), format="csr")
        return self._on_faces(skews) @ stacked

    def _on_faces(self, skews: NDArray) -> Sparse:
        """From the cells' gradients, one axis after another, to −skew·∇u on the faces."""
        faces, share = self._faces, self._first_share()
        weights = np.empty((faces.count, faces.dim, 2))
        columns = np.empty(weights.shape, dtype=np.int32)
        for axis, skew in enumerate(skews):
            for side, (cells, part) in enumerate([(faces.first, share), (faces.second, 1 - share)]):
                weights[:, axis, side], columns[:, axis, side] = -skew * part, cells + axis * faces.cell_count
        starts = np.arange(0, weights.size + 1, 2 * faces.dim, dtype=np.int32)
        shape = (faces.count, faces.dim * faces.cell_count)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def obliquity(self) -> float:
        """The largest `skew` relative to the conduction across its face: the tangent of an angle."""
        return 0.0 if self.is_plain() else float(self._tangents(self._skews()).max())

    def _tangents(self, skews: NDArray) -> NDArray:
        across = self.conductances * sum(self._faces.depths)
        return np.sqrt(dot(skews, skews)) / np.where(across > 0, across, np.inf)

    def is_plain(self) -> bool:
        """Whether two points give the whole flux, whatever the values of K."""
        return self._faces.dim == 1 or (self._values.ndim == 1 and self._faces.orthogonal)

    def tensors(self, cells: NDArray) -> NDArray:
        """K as (cell, axis, axis), for a coefficient that is constant or on cells."""
        values = self._values[..., cells] if self._per_cell else self._values
        return np.moveaxis(values if values.ndim == 3 else values * np.eye(self._faces.dim)[..., None], -1, 0)

    def _skews(self) -> NDArray:
        """`skew` × area, (axis, face), with round-off set to zero."""
        faces, share = self._faces, self._first_share()
        normals = faces.normals()
        skews = self._conormal(faces.first, normals)
        if self._per_cell:
            skews *= 1 - share
            skews += share * self._conormal(faces.second, normals)
        noise = 1e-9 * np.abs(skews).max(0)
        skews -= self.halves[1] * share * (normals * faces.distances if faces.rectangular else faces.spans())
        skews *= (np.abs(skews) > noise) * (faces.interior & (self.conductances > 0))
        skews *= faces.areas
        return skews

    def _alike(self) -> NDArray:
        """The faces across which K changes so little that the gradient is much the same."""
        near, far = (half * depth for half, depth in zip(self.halves, self._faces.depths, strict=True))
        return np.abs(near - far) <= 0.1 * (near + far)

    def _equations(self, held: NDArray | None) -> list[Equations]:
        """What each face says about the gradient on its two sides, if u is linear on either."""
        faces, (near, far) = self._faces, self.halves
        spans, normals = faces.spans(), faces.normals()
        own = self._conormal(faces.first, normals)
        jump = own - self._conormal(faces.second, normals) if self._per_cell else 0.0
        first = Equations(np.where(faces.interior, far * spans + jump, own), far * faces.interior)
        if held is not None:
            first.directions[:, held >= 0], first.factors[held >= 0] = spans[:, held >= 0], 1.0
        return [first, Equations((near * spans - jump) * faces.interior, near * faces.interior)]
