"""The flow's collision and boundary links. Populations hold their departure from rest."""

from porex_taichi.engine.collision import (
    EVEN_RATE,
    FORWARD,
    ODD_RATE,
    SHARED_PARAMETERS,
    relax,
    signed_sum,
    split_pairs,
)
from porex_taichi.engine.runtime import Static, ti
from porex_taichi.engine.sweep import save
from porex_taichi.stencil import DIRECTIONS, PAIRS

INERTIA = SHARED_PARAMETERS
HALF_FORCE = INERTIA + 1  # three components
PUSH = HALF_FORCE + 3  # the force's term for each pair
STENCIL = PUSH + PAIRS  # c and w of each direction
PARAMETERS = STENCIL + 4 * DIRECTIONS

# A record holds density and velocity twice, because neighbours read one step's while the next is written.
MOMENTS = 4
RECORD_WIDTH = 2 * MOMENTS

RETURNING, REFERENCE = range(2)  # link_indices
BLEND, REFERENCE_SCALE, INFLOW = range(3)  # link_values

_COMPONENTS = [list(signs) for signs in zip(*FORWARD, strict=True)]


@ti.func
def prepare(state: Static, notes: Static, record: int, step: int) -> None:
    """The flow's collision needs nothing from the record."""


@ti.func
def collide(state: Static, notes: Static, values: Static, group: int) -> None:
    density = state.rules.vector(0)
    split_pairs(values, density)
    u = [
        signed_sum(_COMPONENTS[axis], values, 1 + PAIRS) + state.parameters[HALF_FORCE + axis]
        for axis in ti.static(range(3))
    ]
    even_rate = state.parameters[EVEN_RATE]
    inertia = even_rate * state.parameters[INERTIA]
    constant = even_rate * density - (1.5 * inertia) * (u[0] * u[0] + u[1] * u[1] + u[2] * u[2])
    quadratic, linear = 4.5 * inertia, 3 * state.parameters[ODD_RATE]
    relax(state, values, u, density, constant, quadratic, linear, PUSH)
    notes[0], notes[1], notes[2], notes[3] = density, u[0], u[1], u[2]


@ti.func
def finish(state: Static, notes: Static, record: int, step: int) -> None:
    for moment in ti.static(range(MOMENTS)):
        save(state, record + ((step & 1) * MOMENTS + moment) * state.rules.lanes, notes[moment])


@ti.func
def mend_links(state: Static, boundary_node: int, step: int) -> None:
    """Turn plain bounce-back into Mei's curved wall, or into a wall that lets liquid through."""
    lanes = ti.static(state.rules.lanes)
    latest = (~step & 1) * MOMENTS * lanes
    node, record = state.boundary[boundary_node, 0], state.boundary[boundary_node, 1] + latest
    density = state.records[record]
    u = ti.Vector([state.records[record + (1 + axis) * lanes] for axis in ti.static(range(3))])
    leak = state.rules.real(0.0)
    for link in range(state.boundary[boundary_node, 2], state.boundary[boundary_node + 1, 2]):
        returning = state.link_indices[link, RETURNING]
        reference = state.link_indices[link, REFERENCE] + latest
        c = ti.Vector([-state.parameters[STENCIL + 4 * returning + axis] for axis in ti.static(range(3))])
        u_reference = ti.Vector(
            [state.records[reference + (1 + axis) * lanes] for axis in ti.static(range(3))]
        )
        fictitious = state.parameters[STENCIL + 4 * returning + 3] * (
            density
            + 3 * state.link_values[link, REFERENCE_SCALE] * c.dot(u_reference)
            + state.parameters[INERTIA] * (4.5 * c.dot(u) * c.dot(u) - 1.5 * u.dot(u))
        )
        address = returning * state.stride + node
        bounced = state.populations[address]
        change = state.link_values[link, BLEND] * (fictitious - bounced)
        state.populations[address] = bounced + change + state.link_values[link, INFLOW]
        leak += change
    # Interpolation does not conserve mass; the rest population makes up for it.
    state.populations[node] = state.populations[node] - leak * state.parameters[PARAMETERS]
