"""The flow's collision and boundary links. Populations hold their departure from rest."""

from porex_taichi.geometry.stencil import PAIRS
from porex_taichi.lattice.kernels.collision import (
    CHAINS,
    EVEN_RATE,
    FORWARD,
    ODD_RATE,
    SHARED_PARAMETERS,
    relax,
    signed_sum,
    split_pairs,
)
from porex_taichi.lattice.kernels.streaming import lane_zero, save
from porex_taichi.lattice.kernels.taichi_import import Static, ti

INERTIA = SHARED_PARAMETERS
HALF_FORCE = INERTIA + 1  # three components
PUSH = HALF_FORCE + 3  # the force's term for each pair
STENCIL = PUSH + PAIRS  # c and w of each direction

# A record holds density and velocity twice, because neighbours read one step's while the next is written.
MOMENTS = 4
RECORD_WIDTH = 2 * MOMENTS

RETURNING, REFERENCE = range(2)  # link_indices
BLEND, REFERENCE_SCALE, INFLOW = range(3)  # link_values

_COMPONENTS = [list(signs) for signs in zip(*FORWARD, strict=True)]


@ti.func
def prepare(state: Static, scratch: Static, record: int, step: int) -> None:
    """The flow's collision needs nothing from the record."""


@ti.func
def collide(state: Static, scratch: Static, values: Static, group: int) -> None:
    sums = [state.rules.vector(0) for _ in ti.static(range(CHAINS))]
    split_pairs(values, sums)
    density = (values[0] + sums[0]) + (sums[1] + sums[2])
    u = [
        signed_sum(_COMPONENTS[axis], values, 1 + PAIRS) + state.constants[HALF_FORCE + axis]
        for axis in ti.static(range(3))
    ]
    even_rate = state.constants[EVEN_RATE]
    inertia = even_rate * state.constants[INERTIA]
    constant = even_rate * density - (1.5 * inertia) * (u[0] * u[0] + u[1] * u[1] + u[2] * u[2])
    quadratic, linear = 4.5 * inertia, 3 * state.constants[ODD_RATE]
    relax(state, values, u, sums, constant, quadratic, linear, PUSH)
    values[0] = density - 2 * (sums[0] + sums[1] + sums[2])
    scratch[0], scratch[1], scratch[2], scratch[3] = density, u[0], u[1], u[2]


@ti.func
def finish(state: Static, scratch: Static, record: int, step: int) -> None:
    for moment in ti.static(range(MOMENTS)):
        save(state, record + ((step & 1) * MOMENTS + moment) * state.rules.lanes, scratch[moment])


@ti.func
def apply_boundary(state: Static, boundary_node: int, step: int) -> None:
    """Turn plain bounce-back into Mei's curved wall, or into a wall that lets liquid through."""
    lanes = ti.static(state.rules.lanes)
    latest = (~step & 1) * MOMENTS * lanes
    node, record = state.boundary[boundary_node, 0], state.boundary[boundary_node, 1] + latest
    inertia = state.constants[INERTIA]
    u = [state.records[record + (1 + axis) * lanes] for axis in ti.static(range(3))]
    isotropic = state.records[record] - 1.5 * inertia * (u[0] * u[0] + u[1] * u[1] + u[2] * u[2])
    for link in range(state.boundary[boundary_node, 2], state.boundary[boundary_node + 1, 2]):
        indices, values = lane_zero(2 * link), lane_zero(3 * link)
        returning = state.link_indices[indices + RETURNING]
        reference = lane_zero(state.link_indices[indices + REFERENCE] + latest)
        direction = lane_zero(4 * returning) + STENCIL
        c = [state.parameters[direction + axis] for axis in ti.static(range(3))]
        v = [state.records[reference + (1 + axis) * lanes] for axis in ti.static(range(3))]
        along, along_reference = (
            c[0] * u[0] + c[1] * u[1] + c[2] * u[2],
            c[0] * v[0] + c[1] * v[1] + c[2] * v[2],
        )
        linear = 3 * state.link_values[values + REFERENCE_SCALE] * along_reference
        fictitious = state.parameters[direction + 3] * (isotropic - linear + 4.5 * inertia * along * along)
        address = returning * state.stride + node
        bounced = state.populations[address]
        change = state.link_values[values + BLEND] * (fictitious - bounced)
        state.populations[address] = bounced + change + state.link_values[values + INFLOW]
