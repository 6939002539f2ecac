"""Several ranks against one. Nothing that they compute depends on the split, so the files are the same."""

import json
import os
import random
import shutil
import time
import tracemalloc
from pathlib import Path

import psutil
import pytest

pytestmark = pytest.mark.mpi

RUN_EACH = Path(__file__).with_name("run_each.py")
NAMES = ["pack", "smooth", "points", "scan", "thin", "diverging", "runaway"]
LARGE = """
units = "lattice"
domain = {shape = [192, 48, 48], sides = "walls"}
grains = {radius = 9, count = [4, 1, 1]}
flow = {darcy_flux = 0.01, max_steps = 20}
run = {duration = 20, output_every = 10, frames = 1}
solutes.dye = {diffusivity = 0.05, inlet = 1, pools.grains = {transfer_coefficient = 2e-3, initial = 1}}
"""
SMALL = """
units = "lattice"
domain = {shape = [14, 9, 8]}
grains = {radius = 3, count = [2, 1, 1]}
flow = {darcy_flux = 0.01, walls = "interpolated", max_steps = 40}
run = {duration = 60, output_every = 20, frames = 1}
solutes.dye = {diffusivity = 0.05, inlet = 2, pools.grains = {transfer_coefficient = 2e-3, initial = 1}}
"""


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_the_serial_files_afresh_and_from_a_serial_checkpoint(
    ranks, cases, porex_lbm, finished, interrupt, assert_same_results
):
    printed = {name: porex_lbm("run", cases / f"{name}.toml", "--out", cases / name)[1] for name in NAMES}
    # One is stopped in the flow, and two within a batch of a solute.
    stopped = {"smooth": 75, "pack": 500, "points": 1180}
    for name, steps in stopped.items():
        shutil.copy(cases / f"{name}.toml", cases / f"{name}-on.toml")
        interrupt(steps)
        assert porex_lbm("run", cases / f"{name}.toml", "--out", cases / "split" / f"{name}-on")[0] == 143

    everything = NAMES + [f"{name}-on" for name in stopped]
    status, _, errors = finished(
        RUN_EACH, "split", *(f"{n}.toml" for n in everything), ranks=ranks, cwd=cases
    )
    assert status == 0, errors
    for name in everything:
        [error] = {report["error"] for report in read(cases / "split" / f"{name}.json")}
        assert (error is not None) == (name in ("diverging", "runaway")), error
        if error:
            assert "diverged by step" in error and error in printed[name]
        if name != "runaway":
            assert_same_results(cases / "split" / name, cases / name.removesuffix("-on"))
            device = read(cases / "split" / name / "summary.json")["device"]
            assert device["ranks"] == ranks and device["threads"] <= max(1, os.cpu_count() // ranks)


def test_each_rank_holds_and_addresses_only_its_share(cases, porex_lbm, finished, assert_same_results):
    (cases / "large.toml").write_text(LARGE, encoding="utf-8")
    (cases / "crowded.toml").write_text(LARGE.replace("192", "64").replace("48", "32"), encoding="utf-8")
    # The first case compiles the kernels and loads the libraries, so that only arrays are traced.
    status, _, errors = finished(
        RUN_EACH, "split", "scan.toml", "large.toml", "crowded.toml", ranks=3, cwd=cases
    )
    assert status == 0, errors
    porex_lbm("run", cases / "scan.toml", "--out", cases / "scan")
    tracemalloc.start()
    porex_lbm("run", cases / "large.toml", "--out", cases / "large", "--checkpoint-every", 0)
    alone = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert_same_results(cases / "split" / "large", cases / "large")
    populations = 19 * 4 * 192 * 48 * 48 * read(cases / "large" / "summary.json")["geometry"]["porosity"]
    for report in read(cases / "split" / "large.json"):
        # Even for a moment, the other ranks' populations would add two thirds of `populations`.
        assert populations / 3 < report["peak"] < alone / 3 + populations / 3
    for report in read(cases / "split" / "crowded.json"):  # each rank would fit, but not all three
        assert "GB of memory for its 3 of 3 ranks on" in report["error"]


def test_ranks_are_stopped_and_killed_and_fewer_go_on(
    cases, porex_lbm, command, kill, after_checkpoint, assert_same_results
):
    case, out, moments = cases / "long.toml", cases / "out", random.Random(3)
    porex_lbm("run", case, "--out", cases / "unbroken")
    for ranks in (3, 2):
        process = command(
            "porex-lbm", "run", case, "--out", out, "--resume", "--checkpoint-every", 0, ranks=ranks
        )
        try:
            after_checkpoint(process, out, "outputs")
            time.sleep(moments.uniform(0.2, 0.6))
            if ranks == 3:
                psutil.Process(process.pid).children()[-1].terminate()  # one rank's signal stops all
                assert process.communicate(timeout=200)[1].count("--resume goes on from") == 1
        finally:
            kill(process)
    assert not (out / "summary.json").exists()
    assert porex_lbm("run", case, "--out", out, "--resume")[0] == 0
    assert_same_results(out, cases / "unbroken")


def test_more_ranks_than_planes_are_refused_once(cases, finished):
    case = cases / "thin.toml"
    case.write_text(case.read_text().replace("[3, 9, 4]", "[1, 9, 4]"))
    status, _, errors = finished("porex-lbm", "run", case, "--out", cases / "out", ranks=2)
    assert status == 2 and "Traceback" not in errors
    assert errors.count("2 ranks were started, but each needs a plane") == 1
    assert not (cases / "out").exists()


def test_ranks_on_vulkan_go_on_from_the_cpu(cases, porex_lbm, finished, interrupt, assert_same_results):
    case, out = cases / "small.toml", cases / "out"
    case.write_text(SMALL, encoding="utf-8")
    porex_lbm("run", case, "--out", cases / "cpu")
    interrupt(9)
    assert porex_lbm("run", case, "--out", out)[0] == 143
    options = "--resume", "--backend", "vulkan", "--checkpoint-every", 0
    status, _, errors = finished("porex-lbm", "run", case, "--out", out, *options, ranks=2)
    if "is not available" in errors:
        pytest.skip("no Vulkan driver; Debian's mesa-vulkan-drivers is one")
    assert status == 0, errors
    assert read(out / "summary.json")["device"]["backend"] == "vulkan"
    assert_same_results(out, cases / "cpu", tolerance=1e-4)  # f32, rounded in another order
