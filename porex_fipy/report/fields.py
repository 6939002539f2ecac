"""A continuum result's fields, for ParaView."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from porex_fipy.output.fields import FieldSeries
from porex_fipy.result import Result
from porex_fipy.units import scale_of


def field_units(result: Result) -> dict[str, str]:
    """The unit of each of `result.fields`, solute by solute."""
    return {
        key: solute.unit
        for name, solute in result.case.solutes.items()
        for key in (name, *(f"{name}.{pool}" for pool in solute.pools))
    }


def unit_velocity(result: Result) -> NDArray:
    """The interstitial velocity at a flow of 1 m³/s: (axis, cell)."""
    geometry, bed = result._geometry, result._geometry.bed
    if bed is None:
        return np.full((1, result.mesh.numberOfCells), geometry.length / geometry.pore_volume)
    return bed.mesh.faces.cell_fluxes(bed.unit_flows) / bed.porosity


def arrival_time(result: Result) -> NDArray | None:
    """When the front reaches each cell of a dry mesh; NaN where it never does."""
    volumes = result._geometry.arrival_volumes
    if volumes is None:
        return None
    reached = np.isfinite(volumes)
    times = result._flow.time_of(np.where(reached, volumes, 0.0))
    return np.where(reached & np.isfinite(times), times, np.nan)


def write_fields(result: Result, folder: Path) -> None:
    geometry, bed, cells = result._geometry, result._geometry.bed, result.mesh.numberOfCells
    if bed is None:
        points = np.linspace(0, geometry.length, cells + 1)[:, None]
        series = FieldSeries(folder, points, [("line", np.arange(cells)[:, None] + [0, 1])])
    else:
        series = FieldSeries(folder, bed.mesh.points, bed.mesh.cells)
    steady = {
        "porosity": np.full(cells, geometry.pore_volume / geometry.volume) if bed is None else bed.porosity
    }
    if bed is not None and bed.permeability is not None:
        steady["permeability"] = np.squeeze(bed.permeability.reshape(-1, cells).T)
    if (arrival := arrival_time(result)) is not None:
        steady["arrival_time"] = arrival
    velocity = unit_velocity(result).T
    velocity = np.pad(velocity, [(0, 0), (0, 3 - velocity.shape[1])])
    for frame, time in enumerate(result.frame_times):
        flow = result._flow.at(time)
        data = {key: result.fields[key][frame] / scale_of(unit) for key, unit in field_units(result).items()}
        data["velocity"] = velocity * flow
        if bed is not None and bed.pressure is not None and result.case.flow.viscosity is not None:
            data["pressure"] = bed.pressure * flow * result.case.flow.viscosity
        series.write(time, data | steady)
