"""The kernels that stream in place (Bailey's AA pattern), whatever the collision.

Even steps fetch each population from the neighbour that sent it, and put the outgoing population of
the opposite direction in its place. Odd steps do the same within the node. So a node writes exactly
the addresses that it read, and nodes can be updated in any order.

Taichi rejects "-> None" on a kernel, hence `no_type_check`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, no_type_check

from porex_taichi.geometry.stencil import DIRECTIONS, OPPOSITE, VELOCITIES
from porex_taichi.lattice.kernels.nodes import ADDRESS_MASK, MOVING
from porex_taichi.lattice.kernels.taichi_import import Expression, Flat, Rows, Static, ti

CONSTANTS = 15
_SCRATCH = 4  # vectors that the rules pass from one stage to the next
_OPPOSITE = OPPOSITE.tolist()
_VELOCITIES = VELOCITIES.tolist()


@dataclass(frozen=True)
class Rules:
    """The collision and boundary rules that a kernel is compiled for. One compilation serves all cases."""

    prepare: Callable[..., None]  # (state, scratch, record, step), before a group with a record collides
    collide: Callable[..., None]  # (state, scratch, populations, group); it must not branch
    finish: Callable[..., None]  # like prepare, but afterwards
    apply_boundary: Callable[..., None]  # (state, boundary node, step), before the node streams
    precision: str
    lanes: int

    @property
    def real(self) -> Callable[[float], Expression]:
        return getattr(ti, self.precision)

    @property
    def vector(self) -> Callable[[float], Expression]:
        return ti.types.vector(self.lanes, self.real)


class State(NamedTuple):
    """A kernel's arguments, as its functions receive them."""

    rules: Rules
    populations: Expression
    table: Expression
    groups: Expression  # per group: its entry in the table, and the start of its record or -1
    records: Expression
    boundary: Expression  # per boundary node: its number, its index in the records, its first link
    link_indices: Expression
    link_values: Expression
    velocity: Expression
    parameters: Expression
    constants: Expression  # the first parameters again, as local values that need no loading for each group
    stride: Expression


@ti.func
def lane_zero(address: int) -> int:
    """Shows LLVM that adding a lane cannot overflow. Only then does it merge the lanes' accesses."""
    return address & ADDRESS_MASK


@ti.func
def load(rules: Static, array: Static, start: int) -> Expression:
    first = lane_zero(start)
    return ti.Vector([array[first + lane] for lane in ti.static(range(rules.lanes))])


@ti.func
def save(state: Static, start: int, value: Static) -> None:
    first = lane_zero(start)
    for lane in ti.static(range(state.rules.lanes)):
        state.records[first + lane] = value[lane]


@ti.func
def _address(
    state: Static, node: Static, row: Static, q: Static, lane: Static, consecutive: Static
) -> Expression:
    if ti.static(q == 0):
        return (node & ADDRESS_MASK) + lane
    if ti.static(consecutive):
        return ((node + state.table[row + (q - 1)]) & ADDRESS_MASK) + lane
    return state.table[row + ((q - 1) * state.rules.lanes + lane)]


@ti.func
def _update(state: Static, scratch: Static, group: int, entry: int, consecutive: Static) -> None:
    lanes = ti.static(state.rules.lanes)
    node, row = group * lanes, lane_zero(entry)
    addresses = [
        [_address(state, node, row, q, lane, consecutive) for lane in ti.static(range(lanes))]
        for q in ti.static(range(DIRECTIONS))
    ]
    values = [
        ti.Vector([state.populations[addresses[q][lane]] for lane in ti.static(range(lanes))])
        for q in ti.static(range(DIRECTIONS))
    ]
    state.rules.collide(state, scratch, values, group)
    # The stores must reuse the loads' addresses, each assigned once and with no branch in between.
    # Otherwise Taichi fetches the array's base again after every lane, and they stay scalar.
    for q in ti.static(range(DIRECTIONS)):
        for lane in ti.static(range(lanes)):
            state.populations[addresses[q][lane]] = values[_OPPOSITE[q]][lane]


@ti.func
def _update_group(state: Static, group: int, step: int) -> None:
    scratch = [state.rules.vector(0) for _ in ti.static(range(_SCRATCH))]
    entry, record = 0, state.groups[group, 1]
    if record >= 0:
        state.rules.prepare(state, scratch, record, step)
    if step & 1 == 0:
        entry = state.groups[group, 0]
    if entry >= 0:
        _update(state, scratch, group, entry, True)
    elif ti.static(state.rules.lanes > 1):
        _update(state, scratch, group, entry, False)
        # Changes nothing, but if both branches ended alike LLVM would merge their stores into scalar ones.
        state.groups[group, 0] = entry
    if record >= 0:
        state.rules.finish(state, scratch, record, step)


@ti.kernel
@no_type_check
def run_tasks(
    rules: Static, populations: Flat, table: Flat, groups: Rows, records: Flat, boundary: Rows,
    link_indices: Flat, link_values: Flat, velocity: Flat, parameters: Flat, stride: int,
    tasks: Rows, workers: int, first_step: int, depth: int, repeats: int,
):  # fmt: skip
    """On the CPU. The first rows of `tasks` give each worker's range of the rows after them."""
    ti.loop_config(block_dim=1)
    for worker in range(workers):
        constants = [parameters[index] for index in ti.static(range(CONSTANTS))]
        state = ti.static(
            State(rules, populations, table, groups, records, boundary, link_indices, link_values, velocity,
                  parameters, constants, stride)
        )  # fmt: skip
        for repeat in range(repeats):
            for task in range(tasks[worker, 0], tasks[worker, 1]):
                step = first_step + repeat * depth + tasks[task, 4]
                for boundary_node in range(tasks[task, 2], tasks[task, 3]):
                    rules.apply_boundary(state, boundary_node, step)
                for group in range(tasks[task, 0], tasks[task, 1]):
                    _update_group(state, group, step)


@ti.kernel
@no_type_check
def run_step(
    rules: Static, populations: Flat, table: Flat, groups: Rows, records: Flat, boundary: Rows,
    link_indices: Flat, link_values: Flat, velocity: Flat, parameters: Flat, stride: int, step: int,
):  # fmt: skip
    """On a GPU, with a thread for each node."""
    state = ti.static(
        State(rules, populations, table, groups, records, boundary, link_indices, link_values, velocity,
              parameters, parameters, stride)
    )  # fmt: skip
    for boundary_node in range(boundary.shape[0] - 1):
        rules.apply_boundary(state, boundary_node, step)
    for group in range(groups.shape[0]):
        _update_group(state, group, step)


@ti.func
def _row_of(entry: int, lanes: int, lane: int, node: int) -> Expression:
    """A node's addresses are origin + table[row + q * pitch]."""
    row, pitch, origin = entry, 1, node
    if entry < 0:
        row, pitch, origin = lane_zero(entry) + lane, lanes, 0
    return row, pitch, origin


@ti.kernel
@no_type_check
def copy_outgoing(
    populations: Flat, table: Flat, groups: Rows, lanes: int, streamed: int,
    slot: int, values: Flat, inward: int,
):  # fmt: skip
    """Read or write each node's outgoing population of the direction opposite to `slot`."""
    ti.loop_config(block_dim=128)
    for group in range(groups.shape[0]):
        for lane in range(lanes):
            node = group * lanes + lane
            row, pitch, origin = _row_of(groups[group, 0] * streamed, lanes, lane, node)
            address = node
            if slot > 0:
                address = origin + table[row + (slot - 1) * pitch]
            if inward:
                populations[address] = values[node]
            else:
                values[node] = populations[address]


@ti.kernel
@no_type_check
def sum_moments(populations: Flat, table: Flat, groups: Rows, lanes: int, streamed: int, moments: Rows):
    """The sum of each node's outgoing populations and, if `moments` has four rows, their momentum."""
    ti.loop_config(block_dim=128)
    for group in range(groups.shape[0]):
        entry = groups[group, 0] * streamed
        for lane in range(lanes):
            node = group * lanes + lane
            row, pitch, origin = _row_of(entry, lanes, lane, node)
            total = populations[node]
            momentum = ti.Vector([total, total, total]) * 0
            for q in ti.static(range(MOVING)):
                value = populations[origin + table[row + q * pitch]]
                total += value
                momentum = momentum - value * ti.Vector(_VELOCITIES[1 + q])
            moments[0, node] = total
            if moments.shape[0] > 1:
                for axis in ti.static(range(3)):
                    moments[1 + axis, node] = momentum[axis]
