"""The lattice solver beside lbmpy and the memory bandwidth. Exits with 1 if a target is missed.

    pip install -e ".[bench]"
    python benchmarks/lattice.py

Contestants take turns, so that a busy machine slows them alike. Each figure is a median.
"""

import statistics
import sys
from functools import partial
from pathlib import Path

from lattice_peer import Lbmpy, Memory

from porex_taichi import Device, Flow, Pool, Solute, load_case, random_pack
from porex_taichi.case.scales import Scales
from porex_taichi.lattice import build
from porex_taichi.lattice.bench import box_flow, box_solute, mlups

SIZE, STEPS, ROUNDS = 128, 30, 7
PAPER_CASE = Path(__file__).parent.parent / "cases" / "paper" / "grains_pore.toml"


def other_solvers(device):
    case = load_case(PAPER_CASE)
    discs = build.build_geometry(case)
    flow, _ = build.build_flow(case, discs, device)
    solute = build.build_solute(case, "solute", discs, flow.converge().velocity, Scales(1, 1), device)
    pack = random_pack([SIZE] * 3, 0.4, [8, 12], periodic_x=True)
    return {
        "240 x 24 flow": flow,
        "240 x 24 solute": solute,
        "pack flow": Flow(pack, force=1e-7, device=device),
        "pack flow, interpolated": Flow(pack, force=1e-7, interpolated_walls=True, device=device),
        "pack solute": Solute(pack, 0, diffusivity=0.01, pool=Pool(1e-4, 1), device=device),
    }


def compare(precision):
    device = Device(precision=precision)
    flow = box_flow(SIZE, device)
    solvers = {"flow": flow, "solute": box_solute(flow.geometry, device)}
    if precision == "f32":
        solvers |= other_solvers(device)
    contestants = {name: partial(mlups, solver, STEPS * SIZE**3) for name, solver in solvers.items()}
    contestants |= {
        "lbmpy": partial(Lbmpy(SIZE, device.real).mlups, STEPS),
        "memory": Memory(device.threads).gigabytes_per_second,
    }
    rounds = [{name: run() for name, run in contestants.items()} for _ in range(1 + ROUNDS)][1:]
    rate = {name: statistics.median(sample[name] for sample in rounds) for name in contestants}

    bandwidth = rate.pop("memory")
    ceiling = bandwidth * 1e3 / (2 * 19 * device.real.itemsize)
    print(f"{precision}, {device.threads} threads: {bandwidth:.1f} GB/s, or {ceiling:.0f} MLUPS from memory")
    for name, value in rate.items():
        memory = getattr(solvers.get(name), "nbytes", None)
        per_node = f"{memory / solvers[name].geometry.fluid.size:5.0f} bytes a node" if memory else ""
        print(f"  {name:25}{value:5.0f} MLUPS{per_node}")

    targets = [
        ("flow / lbmpy", rate["flow"] / rate["lbmpy"], 0.9),
        ("solute / flow", rate["solute"] / rate["flow"], 0.7),
    ]
    if precision == "f32":
        targets += [
            (f"240 x 24 {part} / flow", rate[f"240 x 24 {part}"] / rate["flow"], 0.2)
            for part in ("flow", "solute")
        ]
        targets.append(("100 bytes / bytes a node", 100 * SIZE**3 / flow.nbytes, 1))
    for name, ratio, least in targets:
        print(f"  {name:25}{ratio:5.2f} {'meets' if ratio >= least else 'MISSES'} {least}")
    return all(ratio >= least for _, ratio, least in targets)


if __name__ == "__main__":
    verdicts = [compare(precision) for precision in ("f32", "f64")]
    sys.exit(0 if all(verdicts) else 1)
