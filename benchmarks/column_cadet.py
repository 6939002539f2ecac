"""Runs in CADET's environment: reads a column as JSON, and prints CADET's outlet and times as JSON."""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cadet import Cadet


def binding(column):
    """CADET's dq/dt = ka c − kd q, or with Langmuir's isotherm at equilibrium."""
    if "capacity" in column:
        affinity = column["partition"] / column["capacity"]
        keys = {"is_kinetic": 0, "mcl_ka": [affinity], "mcl_kd": [1.0], "mcl_qmax": [column["capacity"]]}
        return {"adsorption_model": "MULTI_COMPONENT_LANGMUIR", "adsorption": keys}
    forward = column["rate"] / (1 - column["porosity"])
    keys = {"is_kinetic": 1, "lin_ka": [forward], "lin_kd": [forward / column["partition"]]}
    return {"adsorption_model": "LINEAR", "adsorption": keys}


def lumped_bed(column):
    grid = {"spatial_method": "DG", "nelem": column["elements"], "polydeg": 4, "exact_integration": 0}
    return binding(column) | {
        "unit_type": "LUMPED_RATE_MODEL_WITHOUT_PORES",
        "total_porosity": column["porosity"],
        "discretization": grid | {"use_analytic_jacobian": 1, "nbound": [1]},
    }


def porous_bed(column):
    """The general rate model with Langmuir's isotherm. CADET's loadings are per volume of the skeleton."""
    own = {key: [solute[key] for solute in column["solutes"]] for key in column["solutes"][0]}
    count, elements = len(own["inlet"]), column["elements"]
    capacities = np.divide(own["capacity"], 1 - column["grain_porosity"])
    keys = {"is_kinetic": 0, "mcl_ka": own["affinity"], "mcl_kd": [1.0] * count, "mcl_qmax": capacities}
    grid = {"spatial_method": "DG", "nelem": elements, "polydeg": 4, "exact_integration": 0}
    grid |= {"par_disc_type": "EQUIDISTANT_PAR", "par_nelem": max(elements // 4, 1), "par_polydeg": 4}
    return {
        "unit_type": "GENERAL_RATE_MODEL",
        "col_porosity": column["porosity"],
        "par_porosity": column["grain_porosity"],
        "par_radius": column["radius"],
        "film_diffusion": own["transfer_coefficient"],
        "par_diffusion": own["pore_diffusivity"],
        "par_surfdiffusion": own.get("diffusivity", [0.0] * count),
        "adsorption_model": "MULTI_COMPONENT_LANGMUIR",
        "adsorption": keys,
        "discretization": grid | {"use_analytic_jacobian": 1, "nbound": [1] * count},
    }


def settings(column):
    inlets = [solute["inlet"] for solute in column.get("solutes", [{"inlet": 1.0}])]
    count = len(inlets)
    bed = (porous_bed if "solutes" in column else lumped_bed)(column) | {
        "ncomp": count,
        "nbound": [1] * count,
        "col_length": column["length"],
        "velocity": column["velocity"],
        "col_dispersion": column["dispersion"],
        "init_c": [0.0] * count,
        "init_q": [0.0] * count,
    }
    feed = {"unit_type": "INLET", "ncomp": count, "inlet_type": "PIECEWISE_CUBIC_POLY"}
    pipes = [value for start in (0, 1) for value in (start, start + 1, -1, -1, 1e-6)]
    tolerances = {"abstol": column["tolerance"], "reltol": column["tolerance"], "algtol": 1e-10}
    return {
        "model": {
            "nunits": 3,
            "unit_000": feed | {"sec_000": {"const_coeff": inlets}},
            "unit_001": bed,
            "unit_002": {"unit_type": "OUTLET", "ncomp": count},
            "connections": {"nswitches": 1, "switch_000": {"section": 0, "connections": pipes}},
            "solver": {"gs_type": 1, "max_krylov": 0, "max_restarts": 10, "schur_safety": 1e-8},
        },
        "solver": {
            "nthreads": 1,
            "sections": {"nsec": 1, "section_times": [0.0, column["duration"]], "section_continuity": []},
            "user_solution_times": np.linspace(0, column["duration"], 81),
            "time_integrator": tolerances | {"init_step_size": 1e-6, "max_steps": 10**6},
        },
        "return": {
            "split_components_data": 0,
            "split_ports_data": 0,
            "unit_001": {"write_solution_outlet": 1},
        },
    }


def main():
    column, peer = json.load(sys.stdin), Cadet()
    peer.root.input = type(peer.root)(settings(column))
    calls = []
    with tempfile.TemporaryDirectory() as folder:
        peer.filename = str(Path(folder, "column.h5"))
        peer.save()
        for _ in range(column["repeats"]):
            start = time.perf_counter()
            outcome = peer.run_simulation()
            calls.append(time.perf_counter() - start)
            if outcome.return_code:
                sys.exit(outcome.error_message)
    outlet = np.ravel(peer.root.output.solution.unit_001.solution_outlet).tolist()
    print(
        json.dumps(
            {"call": statistics.median(calls), "solver": float(peer.root.meta.time_sim), "outlet": outlet}
        )
    )


if __name__ == "__main__":
    main()
