"""The geometry of a FiPy mesh's faces as plain arrays, in any dimension."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from fipy import CellVariable, FaceVariable
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.typing import Coefficient, Mesh, Sparse


def values_of(coefficient: Coefficient) -> NDArray:
    """The present value of a number, an array or a FiPy variable, in SI if it has a unit."""
    if hasattr(coefficient, "to_base_units"):
        coefficient = coefficient.to_base_units().magnitude
    return np.asarray(getattr(coefficient, "numericValue", coefficient), dtype=float)


def unlisted(coefficient: Coefficient) -> Coefficient:
    """FiPy's DiffusionTerm takes its coefficient alone or, as a tensor must be, in a list of one."""
    return coefficient[0] if isinstance(coefficient, list | tuple) and len(coefficient) == 1 else coefficient


def dot(first: NDArray, second: NDArray) -> NDArray:
    """The scalar products of vectors that are stored as (axis, item)."""
    return np.einsum("in,in->n", first, second)


def invert(matrices: NDArray) -> tuple[NDArray, NDArray]:
    """The inverses and determinants of small matrices, (row, column, item). Zero for a singular one."""
    if len(matrices) == 1:
        adjugate = np.ones_like(matrices)
    elif len(matrices) == 2:
        adjugate = np.array([[matrices[1, 1], -matrices[0, 1]], [-matrices[1, 0], matrices[0, 0]]])
    else:
        adjugate = np.empty_like(matrices)
        for row, column in np.ndindex(3, 3):
            a, b, c, d = column - 2, column - 1, row - 2, row - 1
            adjugate[row, column] = matrices[a, c] * matrices[b, d] - matrices[a, d] * matrices[b, c]
    determinants = dot(matrices[0], adjugate[:, 0])
    adjugate /= np.where(determinants == 0, np.inf, determinants)
    return adjugate, determinants


class Faces:
    """The faces of a mesh. Scalars are (face) and vectors (axis, face), apart from the cells' `volumes`.

    A face points from its `first` cell to its `second`, which on the boundary is the same cell.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.cell_count, self.count = int(mesh.numberOfCells), int(mesh.numberOfFaces)
        ids = mesh.faceCellIDs
        self.interior = ~np.ma.getmaskarray(ids)[1]
        self.first = np.ma.getdata(ids[0]).astype(np.int32)
        self.second = np.where(self.interior, np.ma.getdata(ids[1]), self.first).astype(np.int32)
        self.area_vectors = values_of(mesh._orientedAreaProjections)
        self.dim = len(self.area_vectors)
        self.volumes = values_of(mesh.cellVolumes) + np.zeros(self.cell_count)

    @staticmethod
    def of(mesh: Mesh) -> Faces:
        if "_porex_faces" not in vars(mesh):
            mesh._porex_faces = Faces(mesh)
        return mesh._porex_faces

    @cached_property
    def exposed(self) -> NDArray:
        """The boundary, without the faces that a periodic mesh has replaced by their opposites."""
        if "Periodic" not in type(self.mesh).__name__:
            return ~self.interior
        return ~self.interior & np.isin(np.arange(self.count), np.ma.compressed(self.mesh.cellFaceIDs))

    @cached_property
    def areas(self) -> NDArray:
        return np.linalg.norm(self.area_vectors, axis=0)

    @cached_property
    def centres(self) -> NDArray:
        """FiPy's grids would work them out on each use."""
        return values_of(self.mesh.faceCenters)

    @cached_property
    def distances(self) -> NDArray:
        """From the first cell's centre to the second's, or to the face on the boundary."""
        return values_of(self.mesh._cellDistances)

    def normals(self) -> NDArray:
        """Unit vectors along `area_vectors`, also for the faces without area on an axis of symmetry."""
        normals = self.area_vectors / np.where(self.areas > 0, self.areas, 1.0)
        if not self.areas.all():
            normals[:, self.areas == 0] = values_of(self.mesh.faceNormals)[:, self.areas == 0]
        return normals

    @cached_property
    def depths(self) -> tuple[NDArray, NDArray]:
        """How far the first and the second cell's centre lie from the face's plane."""
        normals = self.normals()
        # A concave cell's centre can lie in the plane of one of its faces, or beyond it.
        near, far = (np.maximum(np.abs(dot(to, normals)), 1e-6 * self.distances) for to in self.offsets())
        return near, far

    @cached_property
    def orthogonal(self) -> bool:
        """Whether every line between two centres is normal to the face between them."""
        if self.dim == 1:
            return True
        spans, normals = self.spans(), self.normals()
        spans -= dot(spans, normals) * normals
        return bool((dot(spans, spans) <= (1e-9 * self.distances) ** 2)[self.interior].all())

    @cached_property
    def rectangular(self) -> bool:
        """Whether the mesh is orthogonal, and every face is normal to an axis."""
        return bool((np.count_nonzero(self.area_vectors, axis=0) <= 1).all()) and self.orthogonal

    def release(self) -> None:
        """Free the largest arrays that were kept. They are worked out again if needed."""
        for name in ("centres", "depths", "divergence"):
            vars(self).pop(name, None)

    def spans(self) -> NDArray:
        """From the first cell's centre to the second's, or to the face on the boundary."""
        near, far = self.offsets()
        far *= self.interior
        near -= far
        return near

    def around(self, values: NDArray) -> NDArray:
        """Sum a value on faces over the faces of each cell."""
        # On a rank without cells, bincount gives integers.
        sums = np.bincount(self.first, values, self.cell_count).astype(float, copy=False)
        return sums + np.bincount(self.second, values * self.interior, self.cell_count)

    def cell_fluxes(self, flows: NDArray) -> NDArray:
        """The Darcy flux in each cell, (axis, cell), that best fits the flows. Exact for uniform flow."""
        normals = self.normals()
        moments = np.array([[self.around(a * b) for a in normals] for b in self.area_vectors])
        sums = np.array([self.around(normal * flows) for normal in normals])
        return np.einsum("ijn,jn->in", invert(moments)[0], sums)

    def offsets(self) -> tuple[NDArray, NDArray]:
        """The vectors from the first and from the second cell's centre to the face's centre."""
        centres = values_of(self.mesh.cellCenters)
        near, far = (self.centres - centres.take(cells, axis=1) for cells in (self.first, self.second))
        if not type(self.mesh).__name__.startswith(("UniformGrid", "Exact")):
            self._unwrap(near, far)
        return near, far

    def _unwrap(self, near: NDArray, far: NDArray) -> None:
        # Across a periodic face the centres lie at opposite ends of the mesh.
        wraps = self.interior & ~np.isclose(np.linalg.norm(near - far, axis=0), self.distances, 1e-6, 0)
        if "Periodic" in type(self.mesh).__name__:
            wraps |= self.interior & (((near - far) * self.area_vectors).sum(0) <= 0)
        span = self.area_vectors[:, wraps] * (self.distances[wraps] / self.areas[wraps])
        near[:, wraps], far[:, wraps] = span / 2, -span / 2

    @cached_property
    def divergence(self) -> Sparse:
        """Sums what crosses each face into what leaves each cell."""
        every, inner = np.arange(self.count, dtype=np.int32), np.flatnonzero(self.interior).astype(np.int32)
        signs = np.concatenate([np.ones(self.count), -np.ones(len(inner))])
        where = np.concatenate([self.first, self.second[inner]]), np.concatenate([every, inner])
        return sparse.csr_array((signs, where), shape=(self.cell_count, self.count))

    def pick(self, cells: NDArray, weights: NDArray) -> Sparse:
        """The matrix that gives each face `weights` × the value in one of `cells`."""
        starts = np.arange(self.count + 1, dtype=np.int32)
        return sparse.csr_array((weights.astype(float), cells.copy(), starts), (self.count, self.cell_count))

    def flows(self, flux: Coefficient) -> NDArray:
        """The volume per time through each face.

        `flux` is a Darcy flux in any form that FiPy's ConvectionTerm takes, or a scalar FaceVariable
        that already holds these flows.
        """
        if isinstance(flux, FaceVariable) and flux.rank == 0:
            return values_of(flux)
        vectors = values_of(flux.arithmeticFaceValue if isinstance(flux, CellVariable) else flux)
        if vectors.ndim < 2:
            vectors = vectors.reshape(-1, 1)
        if vectors.shape not in [(self.mesh.dim, 1), (self.mesh.dim, self.count)]:
            raise InputError(f"the flux must be a vector with {self.mesh.dim} components, like the mesh")
        return (vectors * self.area_vectors).sum(0)

    def on_faces(self, coefficient: Coefficient) -> NDArray:
        """A scalar coefficient on the faces. Between two cells it is their harmonic mean."""
        if isinstance(coefficient, CellVariable):
            coefficient = coefficient.harmonicFaceValue
        return np.broadcast_to(values_of(coefficient), self.count)

    def boundary(self, mask: Coefficient) -> NDArray:
        """Those faces of `mask` that lie on the boundary."""
        chosen = np.asarray(getattr(mask, "value", mask), dtype=bool)
        if chosen.shape != (self.count,):
            raise InputError("faces must be a mask over the mesh's faces, such as mesh.facesLeft")
        return chosen & ~self.interior
