"""The speed of the solvers that every run uses, in million lattice updates a second (MLUPS)."""

import statistics
import time

import numpy as np

from porex_fipy.typing import Json
from porex_taichi.geometry.domain import Geometry, checked_shape
from porex_taichi.lattice.flow import Flow
from porex_taichi.lattice.kernels.device import Device
from porex_taichi.lattice.solute import Solute

_UPDATES_PER_SAMPLE = 1e8
_SAMPLES = 5


def box_flow(size: int, device: Device) -> Flow:
    box = Geometry(np.zeros(checked_shape([size] * 3), bool), periodic_x=True)
    return Flow(box, force=1e-9, device=device)


def box_solute(box: Geometry, device: Device) -> Solute:
    initial = np.random.default_rng(0).random(box.shape, np.float32)
    return Solute(box, [0.02, 0.01, 0], diffusivity=0.01, inlet=None, initial=initial, device=device)


def mlups(solver: Flow | Solute, updates: float = _UPDATES_PER_SAMPLE) -> float:
    """One sample, counting solid nodes too. The first call for a solver compiles its kernel."""
    nodes = solver.geometry.fluid.size
    steps = int(np.clip(updates / nodes, 10, 20_000))
    start = time.perf_counter()
    solver.advance(steps)
    return steps * nodes / (time.perf_counter() - start) / 1e6


def measure(size: int, device: Device) -> Json:
    flow = box_flow(size, device)
    box, figures = flow.geometry, {"flow_mlups": _median_rate(flow)}
    bytes_per_node = flow.nbytes / box.fluid.size
    del flow
    figures["solute_mlups"] = _median_rate(box_solute(box, device))
    return figures | {"flow_bytes_per_node": bytes_per_node, "size": size} | device.describe()


def _median_rate(solver: Flow | Solute) -> float:
    solver.advance(2)
    return statistics.median(mlups(solver) for _ in range(_SAMPLES))
