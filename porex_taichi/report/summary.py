"""summary.json, and the lines that the command prints."""

from dataclasses import asdict

import numpy as np

from porex_fipy.files.results.display import LATTICE, si_amount
from porex_fipy.files.results.tables import versions
from porex_fipy.typing import Json
from porex_taichi.case.scales import solute_unit, time_unit, viscosity
from porex_taichi.geometry.stencil import SOUND_SPEED
from porex_taichi.lattice.build import build_pool
from porex_taichi.lattice.result import Result


def summarise(result: Result, diverged: str | None = None) -> Json:
    """The contents of summary.json. Every rank calls this.

    Values are in `units`; keys that end in a unit are null for a case in lattice units.
    """
    case, physical = result.case, not result.case.in_lattice_units
    return {
        "solver": "pore-scale",
        "title": case.title,
        "units": {"length": "m", "time": "s"} if physical else {"length": LATTICE, "time": LATTICE},
        "diverged": diverged,
        "duration": result.time[-1],
        "first_drip": result.first_drip,
        "flow_rate_m3_s": result.flow_rate if physical else None,
        "geometry": _geometry(result),
        "flow": _flow(result),
        "sections": case.run.sections,
        "time_step": result.scales.time,
        "steps": round(result.time[-1] / result.scales.time),
        "mass_balance_error": result.mass_balance_error,
        "solutes": {name: _solute(result, name) for name in result.solutes},
        "device": result.device,
        "versions": versions("scipy", "taichi", "meshio"),
    }


def _geometry(result: Result) -> Json:
    geometry, size = result.geometry, result.scales.length
    return {
        "shape": geometry.shape,
        "voxel_size": size,
        "length": result.length,
        "area": geometry.fluid[0].size * size**2,
        "porosity": geometry.porosity,
        "connected_porosity": geometry.split.comm.sum(np.count_nonzero(geometry.open_paths))
        / geometry.voxels,
        "surface": geometry.mean(geometry.area) / size,
        "shell_volume_fraction": geometry.shell_volume / geometry.voxels,
    }


def _flow(result: Result) -> Json:
    case, flow, geometry = result.case, result.flow, result.geometry
    surface = geometry.mean(geometry.area)
    # The grains' Sauter diameter, or else the width of the domain.
    size = 2 * geometry.dimensions * (1 - geometry.porosity) / surface if surface else geometry.shape[1]
    force = case.flow.body_force
    return {
        "start": case.flow.start,
        "darcy_flux": result.darcy_flux,
        "interstitial_speed": result.interstitial_speed,
        "permeability": result.darcy_flux * viscosity(case) / force if force else None,
        "reynolds": result.interstitial_speed * size * result.scales.length / viscosity(case),
        "mach": flow.peak_speed / SOUND_SPEED,
        "relaxation_times": flow.relaxation_times,
        "steps": flow.steps,
        "change": flow.change,
        "converged": flow.converged,
    }


def _solute(result: Result, name: str) -> Json:
    case, state, scales = result.case, result.solutes[name], result.scales
    table, unit, outlet = case.solutes[name], case.solute_unit(name), result.outlet[name]
    ledger, pool = state.ledger, build_pool(case, name, scales)
    fed = table.inlet.highest(result.time[-1])
    extraction = pool is not None and pool.depletes and ledger.initial and not fed
    return {
        "unit": unit,
        "amount_unit": LATTICE if case.in_lattice_units else si_amount(unit),
        "ledger": {key: value * scales.length**3 for key, value in asdict(ledger).items()},
        "mass_balance_error": ledger.error,
        "yield": (ledger.left - max(ledger.entered, 0)) / ledger.initial if extraction else None,
        "peak": outlet.max(),
        "peak_time": result.time[outlet.argmax()],
        "diffusivity": table.diffusivity,
        "inlet_condition": table.inlet_condition,
        "peclet": result.interstitial_speed * result.length / table.diffusivity,
        "sherwood": table.pool.transfer_coefficient * result.length / table.diffusivity
        if table.pool
        else None,
        "mach": result.flow.peak_speed * result.flow_scales.speed / scales.speed / SOUND_SPEED,
        "relaxation_times": state.relaxation_times,
        "pools": {
            key: dict(keys)
            | {"surface": result.geometry.mean(pool.area(result.geometry)) / scales.length}
            | {"volume_fraction": result.geometry.mean(state.pool_volume)}
            for key, keys in table.pools.items()
            if pool
        },
    }


def describe(result: Result, summary: Json) -> str:
    geometry, flow, device = summary["geometry"], summary["flow"], summary["device"]
    length, time = summary["units"]["length"], time_unit(result.case)
    steps = summary["steps"]
    steady = "steady" if flow["converged"] else "NOT steady"
    ranks = f" on {device['ranks']} ranks" if device["ranks"] > 1 else ""
    lines = [
        *filter(None, [result.case.title]),
        f"{' × '.join(map(str, geometry['shape']))} nodes on {device['backend']} in {device['precision']}"
        f"{ranks}: porosity {geometry['porosity']:.4g}, surface {geometry['surface']:.4g} per {length}",
        f"flow: Re {flow['reynolds']:.3g}, {_lattice_numbers(flow)}; "
        f"{steady} to {flow['change']:.1g} after {flow['steps']} steps",
    ]
    if flow["permeability"]:
        lines.append(f"  permeability {flow['permeability']:.4g} {length}^2")
    for name, solute in summary["solutes"].items():
        shown = solute_unit(result.case, name)
        sherwood = "" if solute["sherwood"] is None else f"Sh {solute['sherwood']:.3g}, "
        peak = f"{solute['peak'] / shown.scale:.4g} {shown.unit}".strip()
        lines += [
            f"{name}: Pe {solute['peclet']:.4g}, {sherwood}{_lattice_numbers(solute)}; {steps} steps",
            f"  outlet peak {peak} at {solute['peak_time'] / time.scale:.5g} {time.unit}"
            + ("" if solute["yield"] is None else f", yield {solute['yield']:.1%}")
            + f", mass balance error {solute['mass_balance_error']:.1g}",
        ]
    return "\n".join(lines)


def _lattice_numbers(entry: Json) -> str:
    even, odd = entry["relaxation_times"]
    return f"Mach {entry['mach']:.2g}, tau+ {even:.4g}, tau- {odd:.4g}"
