"""A continuum result's fields, for ParaView."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.amounts import SOLID
from porex_fipy.files.results.display import shown
from porex_fipy.files.results.fields import FieldSeries
from porex_fipy.files.results.vtu import VtuFile
from porex_fipy.files.units import scale_of
from porex_fipy.report.display import loading_unit
from porex_fipy.solvers.result import Result
from porex_fipy.typing import Values


def field_units(result: Result) -> dict[str, str]:
    """The unit of each of `result.fields`, solute by solute."""
    return {
        key: solute.unit
        for name, solute in result.case.solutes.items()
        for key in (name, *(f"{name}.{pool}" for pool in solute.pools))
    }


def plotted_units(result: Result) -> dict[str, tuple[str, Values]]:
    """Each field's unit in a plot, and its value in each cell. A pool typed per mass of solid is shown so."""
    units: dict[str, tuple[str, Values]] = {key: shown(unit) for key, unit in field_units(result).items()}
    for name, solute in result.case.solutes.items():
        weighed = {key.rpartition(".")[0] for key, _, reading in solute.readings() if reading.basis == SOLID}
        for key, pool in result._solute(name).pools.items():
            if result._solid and f"pools.{key}" in weighed:
                unit, fraction = loading_unit(solute, key), getattr(pool, "volume_fraction")  # noqa: B009
                density = np.where(result._solid.bulk_density > 0, result._solid.bulk_density, np.inf)
                scale, line = unit.scale * density / np.maximum(fraction, 1e-200), result._geometry.line
                units[f"{name}.{key}"] = (
                    unit.unit,
                    np.take(scale, line.entries, mode="clip") if line else scale,
                )
    return units


def cell_count(result: Result) -> int:
    """As `result.mesh` has it, which would load FiPy for a column."""
    return next(iter(result.fields.values())).shape[1]


def unit_velocity(result: Result) -> NDArray:
    """The interstitial velocity at a flow of 1 m³/s: (axis, cell)."""
    line, bed = result._geometry.line, result._geometry.bed
    if line is not None:
        return 1 / (line.porosity * line.areas)[None]
    assert bed is not None
    return bed.mesh.faces.cell_fluxes(bed.unit_flows) / bed.porosity


def arrival_time(result: Result) -> NDArray | None:
    """When the front reaches each cell of a dry mesh; NaN where it never does."""
    volumes = result._geometry.arrival_volumes
    if volumes is None:
        return None
    reached = np.isfinite(volumes)
    times = result._flow.time_of(np.where(reached, volumes, 0.0))
    return np.where(reached & np.isfinite(times), times, np.nan)


def changing_flow(result: Result, frame: int) -> dict[str, NDArray]:
    """`velocity`, as (axis, cell), `resistivity` and any `pressure`, where the flow changes its paths."""
    bed, flow_field, time = result._geometry.bed, result._geometry.flow_field, result.frame_times[frame]
    assert bed is not None and flow_field is not None
    field = flow_field(time, {key: frames[frame] for key, frames in result.fields.items()})
    fields = {
        "velocity": field.flux * (result._flow.at(time) / bed.porosity),
        "resistivity": field.resistivity,
    }
    if (drop := result._hydraulics.pressure_at(time)) is not None:
        fields["pressure"] = field.pressure * drop
    return fields


def _flow_fields(result: Result) -> Iterator[dict[str, NDArray]]:
    """Of each frame."""
    bed, viscosity, hydraulics = result._geometry.bed, result.case.flow.known_viscosity, result._hydraulics
    if result._geometry.flow_field:
        yield from (changing_flow(result, frame) for frame in range(len(result.frame_times)))
        return
    velocity, shares = unit_velocity(result), None
    if bed is not None and bed.pressure is not None and viscosity and hydraulics.resistance:
        shares = bed.pressure * (viscosity / hydraulics.resistance.clean[0])
    for time in result.frame_times:
        fields = {"velocity": velocity * result._flow.at(time)}
        if shares is not None and (drop := hydraulics.pressure_at(time)) is not None:
            fields["pressure"] = shares * drop
        yield fields


def write_fields(result: Result, folder: Path) -> None:
    """Write a VTU file for each frame, and their index."""
    series, flow_fields = FieldSeries(folder), _flow_fields(result)
    steady_flow = not (np.ptp(result._flow.at(result.frame_times)) or result._geometry.flow_field)

    def write_flow(file: VtuFile) -> None:
        fields = next(flow_fields)
        velocity = fields.pop("velocity").T
        file.array("velocity", np.pad(velocity, [(0, 0), (0, 3 - velocity.shape[1])]))
        for name, values in fields.items():
            file.array(name, values)

    def write_steady(file: VtuFile) -> None:
        _write_bed(file, result)
        if steady_flow:
            write_flow(file)

    for frame, time in enumerate(result.frame_times):
        with series.frame(time, write_steady) as file:
            if not steady_flow:
                write_flow(file)
            for key, unit in field_units(result).items():
                file.array(key, result.fields[key][frame] / scale_of(unit))
    series.write_index()


def _write_bed(file: VtuFile, result: Result) -> None:
    line, bed = result._geometry.line, result._geometry.bed
    if line is not None:
        file.mesh(line.faces[:, None], [("line", np.arange(cell_count(result))[:, None] + [0, 1])])
        file.array("porosity", line.porosity)
    if bed is not None:
        file.mesh(bed.mesh.points, bed.mesh.cells)
        file.array("porosity", bed.porosity)
        if bed.permeability is not None:
            file.array("permeability", bed.permeability.reshape(-1, cell_count(result)).T)
    if (arrival := arrival_time(result)) is not None:
        file.array("arrival_time", arrival)
