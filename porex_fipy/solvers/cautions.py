"""What a finished run shows to be less accurate than was asked for."""

from collections.abc import Iterator

import numpy as np

from porex_fipy.case.film import floor_cautions
from porex_fipy.case.run import Run
from porex_fipy.solvers.hydraulics.cup import cup_error
from porex_fipy.solvers.result import Numerics, Result

_IMPLAUSIBLE = 1e9  # times the clean bed's resistance, or a share of it


def cautions(result: Result) -> Iterator[str]:
    run, end = result.case.run, result.time[-1]
    for name, numerics in result.numerics.items():
        if numerics.error > run.tolerance:
            yield _accuracy_message(name, numerics, run)
    yield from _of_the_flow(result)
    yield from _of_early_pulses(result)
    for film in result._films:
        yield from film.cautions(end)
    area = result._geometry.volume / result._geometry.length
    yield from floor_cautions(result.case.solutes, result._flow, end, area)


def _of_the_flow(result: Result) -> Iterator[str]:
    case, hydraulics, tolerance = result.case, result._hydraulics, result.case.run.tolerance
    if hydraulics.error > tolerance:
        what = "pressure" if hydraulics.source is None else "flow"
        yield (
            f"the {what} may be off by {100 * min(hydraulics.error, 1):.3g} %, more than the tolerance of "
            f"{100 * tolerance:g} %. Set run.cells higher, or add some dispersion"
        )
    resistance = hydraulics.resistance
    if (
        resistance
        and not case.bed.permeability_law
        and np.abs(resistance.exponents).max() > np.log(_IMPLAUSIBLE)
    ):
        yield (
            f"thickening and blocking change the resistance by a factor of over {_IMPLAUSIBLE:g}, far "
            "beyond where their laws were measured. Check their units, and those of the amounts"
        )
    missed = cup_error(case, result._clock, result._drip, result.time[-1])
    if missed > max(3 * tolerance, 0.01) * result._geometry.pore_volume:
        yield (
            f"the cup is up to {1e6 * missed:.3g} mL off flow.cup_rate, since the outlet starts to drip "
            "part by part. Give what is pumped as flow.rate, if that is known"
        )


def _of_early_pulses(result: Result) -> Iterator[str]:
    """A dead volume holds back the liquid, but not the schedule of what it carries."""
    flow = result.case.flow
    if not flow.dead_volume or flow.pressure_drop is not None:
        return
    full = float(result._hydraulics.pumped.time_of(flow.as_volume(flow.dead_volume)))
    for name, solute in result.case.solutes.items():
        inlet, end = solute.inlet, result.time[-1]
        if full < end and not inlet.counts and inlet.at(end) < inlet.highest(full) / 2:
            yield (
                f"solutes.{name}.inlet: its times are those at the bed, which no liquid reaches until "
                f"flow.dead_volume is full, at {full:.4g} s. What it gives before then never enters. Start "
                "it that much later, or count it in pore volumes"
            )


def _accuracy_message(name: str, numerics: Numerics, run: Run) -> str:
    fixed = " and ".join(f"run.{key}" for key in run.given("cells", "time_step"))
    remedy = (
        f"Refine {fixed}, or leave it to porex" if fixed else "Set run.cells higher, or add some dispersion"
    )
    share = f"{100 * numerics.error:.2g}" if numerics.error < 0.99 else "100"
    return (
        f"{name}: the error may be up to {share} % of the peak on {numerics.cells} cells, "
        f"more than the tolerance of {100 * run.tolerance:g} %. {remedy}"
    )
