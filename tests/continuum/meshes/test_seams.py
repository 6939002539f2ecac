import meshio
import numpy as np
import pytest

from porex_fipy import AccuracyWarning, read_mesh

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def two_parts(box_mesh, tmp_path):
    def write(kind, cells, gap=0.0):
        left, right = box_mesh(kind, 2), box_mesh(kind, cells)
        points = np.concatenate([left.points, right.points + np.array([1 + gap, 0, 0])])
        blocks = [(kind, left.cells[0].data), (kind, right.cells[0].data + len(left.points))]
        meshio.write_points_cells(tmp_path / "parts.vtu", points, blocks)
        return tmp_path / "parts.vtu"

    return write


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron"])
@pytest.mark.parametrize(("cells", "gap"), [(4, 0), (3, 0), (2, 1e-7)])
def test_parts_that_touch_without_sharing_faces_are_reported(two_parts, kind, cells, gap):
    with pytest.warns(AccuracyWarning, match=r"without sharing a face, as at \(1, "):
        read_mesh(two_parts(kind, cells, gap))


@pytest.mark.parametrize(("cells", "gap", "outer_faces"), [(2, 0, 40), (3, 0.05, 78)])
def test_joined_or_separate_parts_are_not(two_parts, cells, gap, outer_faces):
    assert (~read_mesh(two_parts("hexahedron", cells, gap)).faces.interior).sum() == outer_faces


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron"])
@pytest.mark.parametrize("gap", [-0.21, -0.37])
def test_parts_that_overlap_are_reported(two_parts, kind, gap):
    with pytest.warns(AccuracyWarning, match="overlap"):
        read_mesh(two_parts(kind, 2, gap))
