"""Makes face flows balance in every cell to round-off."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from porex_fipy.terms.faces import Faces


def beyond(faces: Faces) -> NDArray:
    """Each face's second cell. One extra node, numbered last, stands for everything outside."""
    return np.where(faces.interior, faces.second, np.int32(faces.cell_count))


def graph_of(
    faces: Faces, sources: NDArray, targets: NDArray, weights: NDArray | None = None
) -> sparse.csr_array:
    weights = np.ones(len(sources)) if weights is None else weights
    return sparse.csr_array((weights, (sources, targets)), shape=(faces.cell_count + 1,) * 2)


def inflow(faces: Faces, flows: NDArray) -> float:
    return float(-np.minimum(flows[~faces.interior], 0).sum())


def balanced(faces: Faces, flows: NDArray, strengths: NDArray) -> NDArray:
    """Pass each cell's imbalance to the boundary, along the tree of the strongest faces.

    Cells on no path from an inlet to an outlet end up with no flow at all.
    """
    flows = _repaired(faces, flows, strengths)
    through = _on_a_path(faces, flows)
    if (through | (flows == 0)).all():
        return flows
    flows = flows * through
    return _repaired(faces, flows, np.abs(flows))


def _repaired(faces: Faces, flows: NDArray, strengths: NDArray) -> NDArray:
    outside, second = faces.cell_count, beyond(faces)
    branches = _spanning_tree(faces, second, strengths)
    near, far = faces.first[branches], second[branches]
    parents = csgraph.breadth_first_order(graph_of(faces, near, far), outside, directed=False)[1]
    rooted = (parents[near] == far) | (parents[far] == near)
    branches, near, far = branches[rooted], near[rooted], far[rooted]
    children = np.where(parents[near] == far, near, far)
    signs = np.where(children == near, 1.0, -1.0)
    parents[parents < 0] = outside
    flows = flows.copy()
    for _ in range(2):  # the second pass removes the round-off of the first
        excess, ancestors = np.append(faces.divergence @ flows, 0.0), parents
        # Each round doubles the generations that a cell's sum covers.
        while (ancestors != outside).any():
            excess += np.bincount(ancestors, excess, outside + 1)
            excess[outside], ancestors = 0.0, ancestors[ancestors]
        flows[branches] -= signs * excess[children]
    return flows


def _spanning_tree(faces: Faces, second: NDArray, strengths: NDArray) -> NDArray:
    usable = np.flatnonzero(strengths > 0)
    # Of several faces between the same two nodes, only the strongest may enter the graph.
    ranked = usable[np.argsort(-strengths[usable].astype(np.float32), kind="stable")]
    low, high = np.minimum(faces.first, second)[ranked], np.maximum(faces.first, second)[ranked]
    ranks = np.unique(low.astype(np.int64) * (faces.cell_count + 1) + high, return_index=True)[1]
    tree = csgraph.minimum_spanning_tree(
        graph_of(faces, low[ranks], high[ranks], ranks + 1.0), overwrite=True
    )
    return ranked[tree.data.astype(np.int64) - 1]


def _on_a_path(faces: Faces, flows: NDArray) -> NDArray:
    outside, second = faces.cell_count, beyond(faces)
    moving, forward = flows != 0, flows > 0
    sources, targets = np.where(forward, faces.first, second), np.where(forward, second, faces.first)
    graph = graph_of(faces, sources[moving], targets[moving])
    labels = csgraph.connected_components(graph, connection="strong")[1]
    return (labels[faces.first] == labels[outside]) & (labels[second] == labels[outside])
