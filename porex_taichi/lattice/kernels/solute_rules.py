"""The solute's collision, with its exchange with the grains, and its inlet and outlet links."""

from porex_taichi.lattice.kernels.collision import (
    CHAINS,
    EVEN_RATE,
    ODD_RATE,
    SHARED_PARAMETERS,
    relax,
    split_pairs,
)
from porex_taichi.lattice.kernels.streaming import load, save
from porex_taichi.lattice.kernels.taichi_import import Static, ti

INLET, FEEDBACK, FRONT, FRONT_SPEED, PARAMETERS = range(SHARED_PARAMETERS, SHARED_PARAMETERS + 5)

# A record: k_c A; C_s / K when the host last looked; its fall per mass given up; the node's upstream
# face; the mass given up since; and the latest step's source and concentration.
CONDUCTANCE, LEVEL, DEPLETION, POSITION, GIVEN, SOURCE, CONCENTRATION, RECORD_WIDTH = range(8)

SIGN, PER_INLET, PER_OWN, ENTERED, LINK_WIDTH = range(5)  # link_values

_SUPPLY, _UPTAKE, _SOURCE, _CONCENTRATION = range(4)  # scratch


@ti.func
def prepare(state: Static, scratch: Static, record: int, step: int) -> None:
    """S = H k_c A (C_s / K − C), with C and C_s half a step of S ahead, becomes supply − uptake Σg."""
    lanes = ti.static(state.rules.lanes)
    column = [load(state.rules, state.records, record + index * lanes) for index in ti.static(range(SOURCE))]
    front = state.constants[FRONT] + state.constants[FRONT_SPEED] * step
    conductance = column[CONDUCTANCE] * ti.min(ti.max(front - column[POSITION], 0), 1)
    feedback = state.constants[FEEDBACK]
    gain = conductance / (1 + 0.5 * conductance * (feedback + column[DEPLETION]))
    scratch[_SUPPLY] = gain * (column[LEVEL] - column[DEPLETION] * column[GIVEN])
    scratch[_UPTAKE] = gain * feedback


@ti.func
def collide(state: Static, scratch: Static, values: Static, group: int) -> None:
    sums = [state.rules.vector(0) for _ in ti.static(range(CHAINS))]
    halves = [state.rules.vector(0) for _ in ti.static(range(CHAINS))]
    split_pairs(values, sums)
    total = (values[0] + sums[0]) + (sums[1] + sums[2])
    node = group * state.rules.lanes
    u = [load(state.rules, state.velocity, axis * state.stride + node) for axis in ti.static(range(3))]
    source = scratch[_SUPPLY] - scratch[_UPTAKE] * total
    concentration = total + 0.5 * source
    scratch[_SOURCE], scratch[_CONCENTRATION] = source, concentration

    even_rate = state.constants[EVEN_RATE]
    relaxed = even_rate * concentration
    speed_squared = u[0] * u[0] + u[1] * u[1] + u[2] * u[2]
    constant = relaxed * (1 - 1.5 * speed_squared) + (1 - 0.5 * even_rate) * source
    quadratic, linear = 4.5 * relaxed, (3 * state.constants[ODD_RATE]) * concentration
    relax(state, values, u, halves, constant, quadratic, linear, 0)
    # The next step's sums round as these halves do, so a weak source gathers no error from either.
    values[0] += (sums[0] - 2 * halves[0]) + (sums[1] - 2 * halves[1]) + (sums[2] - 2 * halves[2]) + source


@ti.func
def finish(state: Static, scratch: Static, record: int, step: int) -> None:
    lanes = ti.static(state.rules.lanes)
    given = load(state.rules, state.records, record + GIVEN * lanes) + scratch[_SOURCE]
    save(state, record + GIVEN * lanes, given)
    save(state, record + SOURCE * lanes, scratch[_SOURCE])
    save(state, record + CONCENTRATION * lanes, scratch[_CONCENTRATION])


@ti.func
def apply_boundary(state: Static, boundary_node: int, step: int) -> None:
    """Turn plain bounce-back into an inlet or an outlet, and count what crosses."""
    node, record = state.boundary[boundary_node, 0], state.boundary[boundary_node, 1]
    own = state.records[record + CONCENTRATION * state.rules.lanes]
    for link in range(state.boundary[boundary_node, 2], state.boundary[boundary_node + 1, 2]):
        values = LINK_WIDTH * link
        address = state.link_indices[link] * state.stride + node
        leaving = state.populations[address]
        returning = (
            state.link_values[values + SIGN] * leaving
            + state.link_values[values + PER_INLET] * state.constants[INLET]
            + state.link_values[values + PER_OWN] * own
        )
        state.populations[address] = returning
        state.link_values[values + ENTERED] = state.link_values[values + ENTERED] + (returning - leaving)
