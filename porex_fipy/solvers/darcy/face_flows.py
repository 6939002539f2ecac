"""Face flows that the user has worked out elsewhere."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.spatial import ArrayFile, GivenArray
from porex_fipy.errors import InputError
from porex_fipy.meshes.bed_mesh import BedMesh
from porex_fipy.meshes.geometry import point_text
from porex_fipy.meshes.values import stored_numbers
from porex_fipy.solvers.darcy.balance import balanced, inflow

_ROUNDING = 1e-4  # of a cell's own flow: enough for a text file with five digits


def checked_flows(mesh: BedMesh, given: ArrayFile | GivenArray, solid: NDArray) -> NDArray:
    """The flows in FiPy's measure, with what rounding left unbalanced repaired."""
    faces = mesh.faces
    flows = _read(mesh, given)
    if not np.isfinite(flows).all():
        raise InputError(f"face {np.argmin(np.isfinite(flows)) + 1} has no finite value. Correct it")
    if inflow(faces, flows) <= 1e-12 * np.abs(flows).max():
        raise InputError("no liquid enters the bed. A flow into the bed is negative on a boundary face")
    noise = 1e-9 * inflow(faces, flows)
    flows = np.where(~faces.interior & (np.abs(flows) < 1e-3 * noise), 0.0, flows)
    through, excess = faces.around(np.abs(flows)) / 2, np.abs(faces.divergence @ flows)
    if (excess > _ROUNDING * through + noise).any():
        cell = int(np.argmax(excess - _ROUNDING * through))
        place = point_text(mesh.centres[:, cell])
        raise InputError(
            f"the flows do not balance: in cell {cell + 1} at {place}, inflow and outflow differ by "
            f"{excess[cell] / through[cell]:.2%}. Check the order and the signs of the faces, or solve "
            "for them more tightly"
        )
    if (through[solid] > noise).any():
        cell = int(np.argmax(through * solid))
        raise InputError(f"liquid flows through cell {cell + 1}, whose porosity is zero. Correct either")
    flows = flows * ~(solid[faces.first] | solid[faces.second])
    return balanced(faces, flows, np.abs(flows))


def _read(mesh: BedMesh, given: ArrayFile | GivenArray) -> NDArray:
    faces = mesh.faces
    numbers = stored_numbers(given, mesh) if isinstance(given, ArrayFile) else given.values
    if isinstance(given, GivenArray) and numbers.shape == (faces.dim, faces.count):
        return faces.flows(numbers)
    if numbers.size != faces.count:
        raise InputError(
            f"it has {numbers.size:,} values, but the mesh has {faces.count:,} faces. Give one each"
        )
    return numbers.ravel() / (1.0 if isinstance(given, GivenArray) and given.from_fipy else mesh.extrusion)
