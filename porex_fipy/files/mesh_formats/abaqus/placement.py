"""Where nodes lie: local coordinate systems, the moves of instances, and where instances meet."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from porex_fipy.files.mesh_formats.abaqus.keywords import Keyword, Line

_WRITTEN_ERROR = 2e-6  # of the largest coordinate: Abaqus/CAE writes them in single precision
_WIDEST_JOINT = 0.01  # of the distance to the next node


@dataclass(frozen=True)
class Placement:
    """The rows of `axes` are the local axes in global coordinates."""

    origin: NDArray = field(default_factory=lambda: np.zeros(3))
    axes: NDArray = field(default_factory=lambda: np.eye(3))

    def apply(self, points: NDArray) -> NDArray:
        return self.origin + points @ self.axes


def of_instance(keyword: Keyword) -> Placement:
    """A translation, and then a rotation about the axis from one point to another."""
    lines = _at_most_two_lines(keyword)
    shift = _numbers(lines[0], 3) if lines else np.zeros(3)
    if len(lines) < 2 or not (turn := _numbers(lines[1], 7))[6]:
        return Placement(shift)
    start, axis = turn[:3], _direction(turn[3:6] - turn[:3], lines[1])
    axes = Rotation.from_rotvec(axis * turn[6], degrees=True).as_matrix().T
    return Placement(start + (shift - start) @ axes, axes)


def of_system(keyword: Keyword) -> Placement:
    """The origin and a point on the local x axis, and then one in the local xy plane."""
    lines = _at_most_two_lines(keyword)
    if not lines:
        return Placement()
    origin, on_x = _numbers(lines[0], 6).reshape(2, 3)
    if len(lines) == 1 and len(lines[0].reals()) <= 3:
        return Placement(origin)
    if len(lines) == 1:
        x, z = _direction((on_x - origin) * [1, 1, 0], lines[0]), np.array([0.0, 0.0, 1.0])
    else:
        x = _direction(on_x - origin, lines[0])
        z = _direction(np.cross(x, _numbers(lines[1], 3) - origin), lines[1])
    return Placement(origin, np.array([x, np.cross(z, x), z]))


def cartesian(points: NDArray, keyword: Keyword) -> NDArray:
    system = keyword.options.get("SYSTEM", "R").upper()
    if system not in ("R", "C"):
        raise keyword.line.fault(f"*NODE with SYSTEM={system} is not supported. Give x, y and z")
    if system == "R":
        return points
    radius, angle = points[:, 0], np.radians(points[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])


def welded(points: NDArray, owners: NDArray) -> NDArray:
    """Put nodes of different instances on one spot, if they differ only as written numbers do."""
    tree = KDTree(points)
    # The nearest node of one's own instance measures the cells there.
    spacing = np.empty(len(points))
    for owner in np.unique(owners):
        own, back = np.unique(points[owners == owner], axis=0, return_inverse=True)
        spacing[owners == owner] = KDTree(own).query(own, [2])[0][back.ravel(), 0]
    reach = min(_WRITTEN_ERROR * np.abs(points).max(), _WIDEST_JOINT * spacing.max())
    first, second = tree.query_pairs(reach, output_type="ndarray").T
    gaps = np.linalg.norm(points[first] - points[second], axis=1)
    meet = gaps <= _WIDEST_JOINT * np.minimum(spacing[first], spacing[second])
    links = coo_array((np.ones(meet.sum()), (first[meet], second[meet])), shape=(len(points),) * 2)
    spots = connected_components(links, directed=False)[1]
    return points[np.unique(spots, return_index=True)[1][spots]]


def _at_most_two_lines(keyword: Keyword) -> list[Line]:
    lines = list(keyword.data())
    if len(lines) > 2:
        raise lines[2].fault(f"{keyword.title} takes at most two lines of numbers. Remove the others")
    return lines


def _numbers(line: Line, count: int) -> NDArray:
    numbers = line.reals()
    if len(numbers) > count or not np.isfinite(numbers).all():
        raise line.fault(f"up to {count} finite numbers belong here. Correct the line")
    return np.pad(numbers, (0, count - len(numbers)))


def _direction(vector: NDArray, line: Line) -> NDArray:
    if not vector.any():
        raise line.fault("these points define no direction. Move them apart")
    return vector / np.linalg.norm(vector)
