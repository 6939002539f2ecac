"""The lattice solver beside lbmpy and the memory bandwidth.

Contestants take turns, so that a busy machine slows them alike. Each figure is a median.
"""

import statistics
from functools import partial

import harness
from harness import ROOT, Missing, Row
from lattice_peer import Lbmpy, Memory

from porex_taichi import Device, Flow, Pool, Solute, load_case, random_pack
from porex_taichi.case.scales import Scales
from porex_taichi.lattice import build
from porex_taichi.lattice.bench import box_flow, box_solute, mlups

SIZE, STEPS, ROUNDS = 128, 30, 7
LEAST = {"solute": 0.7, "240 x 24 flow": 0.2, "240 x 24 solute": 0.2}  # of the rate of the flow in a box
PAPER_CASE = ROOT / "cases" / "paper" / "grains_pore.toml"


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
    try:
        contestants["lbmpy"] = partial(Lbmpy(SIZE, device.real).mlups, STEPS)
    except Missing as missing:
        no_peer = missing
    contestants["memory"] = Memory(device.threads).gigabytes_per_second
    rounds = [{name: run() for name, run in contestants.items()} for _ in range(1 + ROUNDS)][1:]
    rate = {name: statistics.median(sample[name] for sample in rounds) for name in contestants}

    label = f"{precision}, {device.threads} threads"
    ceiling = rate["memory"] * 1e3 / (2 * 19 * device.real.itemsize)
    yield Row(f"{label}: memory bandwidth, GB/s", rate["memory"])
    yield Row(f"{label}: flow, MLUPS", rate["flow"], ceiling, "what memory allows")
    for name, solver in solvers.items():
        if name != "flow":
            yield Row(f"{label}: {name}, MLUPS", rate[name], rate["flow"], "the box's flow", LEAST.get(name))
        if memory := getattr(solver, "nbytes", None):
            most = 100 if (name, precision) == ("flow", "f32") else None
            yield Row(f"{label}: {name}, bytes a node", memory / solver.geometry.fluid.size, most=most)
    if "lbmpy" not in rate:
        raise no_peer
    yield Row(f"{label}: flow, MLUPS", rate["flow"], rate["lbmpy"], "lbmpy", least=0.9)


def f32():
    yield from compare("f32")


def f64():
    yield from compare("f64")


if __name__ == "__main__":
    harness.main(f32, f64)
