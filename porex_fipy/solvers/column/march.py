"""One pass through a run, at one resolution."""

from dataclasses import replace

import numpy as np

from porex_fipy.physics.packed import Packing
from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.solvers.column.characteristics import CharacteristicStepper, Outdated
from porex_fipy.solvers.column.implicit import ImplicitStepper
from porex_fipy.solvers.column.layout import Layout
from porex_fipy.solvers.column.phases import Kind, Phase
from porex_fipy.solvers.column.problem import Column, Resolution
from porex_fipy.solvers.stepping.recorder import Recorder, Request
from porex_fipy.solvers.stepping.solution import Marched, Solution
from porex_fipy.solvers.stepping.stall import Stalled


def count_steps(column: Column, phases: list[Phase], resolution: Resolution) -> float:
    """The number of steps that are fixed before the run."""
    steps = 0.0
    for kind, start, end, retardation in phases:
        steps_per_volume = {Kind.SHARP: 1 / retardation, Kind.SMOOTH: 0.0}.get(kind, 1.0)
        passed = (
            steps_per_volume
            and (column.flow.integral(end) - column.flow.integral(start)) / column.pore_volume
        )
        steps += max(
            passed * steps_per_volume * resolution.cells, (end - start) / (resolution.time_step or np.inf)
        )
    return steps


def march(
    column: Column, phases: list[Phase], request: Request, checkpointer: Checkpointer, resolution: Resolution
) -> Solution:
    column = column.with_shells(resolution.shells)
    layout = Layout(column, phases, resolution.cells)
    model, cells, time_step = layout.model, resolution.cells, resolution.time_step
    name = f"{request.name(column.group)} on {cells} cells" + (
        f" in steps of {time_step:g} s" if time_step else ""
    )
    name += f" with {model.rows} rows to {resolution.step_tolerance:.2g}" * model.has_shells
    recorder = Recorder(model, request, cells, checkpointer.within(name))
    try:
        _cross_phases(column, phases, layout, resolution, recorder)
    except Outdated:
        return march(column, phases, request, checkpointer, resolution)  # afresh, since it was recalled
    except Stalled:
        checkpointer.forget(name)  # or later checkpoints would hold its time without its state
        raise
    # With dispersion the flux through a section can be negative, or exceed any concentration.
    bounded = [True] + [False] * len(column.sections) + [True] * len(column.sections)
    curves = recorder.curves([(column.flow, within) for within in bounded], column.upper_bounds)
    with_cup = [[*own, own[0]] for own in curves]
    marched = Marched(recorder, recorder.frames, recorder.state, model.storage)
    solution = Solution.of(replace(column.group, model=model), marched, with_cup, layout.cell_volume)
    return replace(solution, group=column.group, layer_cells=tuple(layout.counts.tolist()))


def _cross_phases(
    column: Column, phases: list[Phase], layout: Layout, resolution: Resolution, recorder: Recorder
) -> None:
    """Give each phase to its stepper."""
    model, saved = layout.model, recorder.checkpointer.saved_names
    phases = [phase for phase in phases if recorder.is_short_of(phase.end)]
    recorder.report(recorder.time)  # before the kernels are loaded, or compiled
    packing = Packing(model, max(resolution.cells, model.rows))
    implicit = ImplicitStepper(column, layout, resolution, packing, recorder)
    with recorder.checkpointer.following("implicit", implicit):
        if phases and saved and not _can_resume(phases[0], saved, recorder, implicit):
            raise Outdated
        for phase in phases:
            if recorder.stopped:
                break
            if phase.kind is Kind.SHARP:
                implicit.let_go()
                CharacteristicStepper(column, layout, resolution, packing, recorder, phase).advance()
            else:
                implicit.advance(phase)


def _can_resume(phase: Phase, saved: list[str], recorder: Recorder, implicit: ImplicitStepper) -> bool:
    """Releases that had other phases saved states in the middle of them."""
    if "wetting" in saved or ("shifts" in saved and phase.kind is not Kind.SHARP):
        return False
    if phase.kind is Kind.SHARP:
        return abs(recorder.time - phase.start) <= 1e-12 * phase.start
    return phase.kind is not Kind.FILLING or implicit.has_cells or recorder.time == 0
