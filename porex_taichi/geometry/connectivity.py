"""Which pores lead through the domain. Pores connect by faces, as they do on the lattice."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

_SMALLEST_PORE = 8
_BLOCKS = 16


def open_paths(fluid: NDArray[np.bool_], periodic: tuple[bool, ...]) -> NDArray:
    """A label from 1 for each connected pore space that percolates along x, and 0 elsewhere."""
    labels, pores = _pores(fluid, (False, *periodic[1:]))
    if periodic[0]:
        paths = _winding(pores.max() + 1, pores[_facing_pairs(labels, 0)])
    else:
        through = np.intersect1d(pores[labels[0][fluid[0]]], pores[labels[-1][fluid[-1]]])
        paths = np.zeros(pores.max() + 1, int)
        paths[through] = 1 + np.arange(len(through))
    return paths[pores].astype(np.min_scalar_type(paths.max()))[labels]


def without_specks(fluid: NDArray[np.bool_], periodic: tuple[bool, ...]) -> NDArray[np.bool_]:
    """Fill the closed pores of a few nodes that the lattice cuts off where smooth grains touch."""
    labels, pores = _pores(fluid, periodic)
    voxels = np.zeros(len(pores), int)
    for block in np.array_split(labels.ravel(), _BLOCKS):  # bincount copies its input to 64 bits
        voxels += np.bincount(block, minlength=len(pores))
    sizes = np.bincount(pores, voxels)[pores]
    return fluid & (sizes >= min(_SMALLEST_PORE, sizes[1:].max(initial=0)))[labels]


def _pores(fluid: NDArray[np.bool_], periodic: tuple[bool, ...]) -> tuple[NDArray, NDArray]:
    """Labels within the box, and the pore that each label belongs to once periodic faces are joined."""
    labels, count = ndimage.label(fluid)
    faces = [_facing_pairs(labels, axis) for axis in range(3) if periodic[axis]]
    pairs = np.concatenate([np.empty((0, 2), int), *faces])
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count + 1, count + 1))
    return labels, sparse.csgraph.connected_components(graph, directed=False)[1]


def _facing_pairs(labels: NDArray, axis: int) -> NDArray:
    """The labels that meet across the periodic faces of `axis`, as (last, first)."""
    pairs = np.column_stack([labels.take(-1, axis).ravel(), labels.take(0, axis).ravel()])
    return np.unique(pairs[pairs.all(axis=1)], axis=0)


def _winding(count: int, crossings: NDArray) -> NDArray:
    """Number the pore spaces in which some loop ends in another period than it began."""
    neighbours: dict[int, list[tuple[int, int]]] = {}
    for last, first in crossings.tolist():
        neighbours.setdefault(last, []).append((first, 1))
        neighbours.setdefault(first, []).append((last, -1))
    paths, period = np.zeros(count, int), {}
    for seed in neighbours:
        if seed in period:
            continue
        period[seed], members, winds = 0, [seed], False
        for pore in members:
            for other, shift in neighbours[pore]:
                if other not in period:
                    period[other] = period[pore] + shift
                    members.append(other)
                winds |= period[other] != period[pore] + shift
        if winds:
            paths[members] = paths.max() + 1
    return paths
