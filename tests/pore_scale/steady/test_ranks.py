"""Several ranks give the serial figures to the last bit. Run as a script, this file measures the samples."""

import json
import sys
import warnings
from dataclasses import asdict
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

FLOWING = {"velocity": 1, "diffusivity": 1}
GIVEN = ["--voxel-size", "2 um", "--pore", "1", "--axis", "0"]

pytestmark = pytest.mark.mpi


def rock(*shape, level=-0.02):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5, mode="wrap") > level


def lopsided():
    pores = rock(40, 16, 16)
    pores[:12] = True
    return pores


def channels():
    pores = np.ones((30, 24, 12), bool)
    pores[:, [0, 5, 14, 23]] = False
    return pores


SAMPLES = {
    "three levels, odd sizes": (rock(37, 31, 29), FLOWING),
    "periodic": (rock(35, 28, 26), FLOWING | {"periodic": True}),
    "periodic, two layers": (rock(4, 40, 40), FLOWING | {"periodic": True}),
    "every axis of a thin image": (rock(3, 34, 30), {"axis": "all"}),
    "2D, solved directly": (rock(90, 70, level=-0.12), FLOWING | {"axis": "all"}),
    "lopsided, at rest": (lopsided(), {"velocity": 0, "diffusivity": 1}),
    "separate channels, one axis blocked": (channels(), FLOWING | {"axis": "all"}),
    "unsettled": (rock(24, 20, 20), {"max_iterations": 3}),
    "no solid": (np.ones((16, 15, 14), bool), FLOWING),
    "one plane": (rock(1, 9, 8), FLOWING),
}


def refusal(comm, free=np.inf, nodes=np.inf):
    """Of 24,000 pore voxels, where a machine has `free` bytes and a rank numbers `nodes`."""
    from porex_fipy import InputError
    from porex_fipy.runtime import memory
    from porex_taichi.steady import space
    from porex_taichi.steady.space import PoreSpace

    memory.available_memory, space.MOST_NODES = lambda: free, nodes
    try:
        space.require_fit(PoreSpace(np.ones((60, 20, 20), bool), (False,) * 3, comm=comm), False, False)
    except InputError as error:
        return str(error)
    return ""


def measure_samples():
    from porex_fipy.runtime.launch import world
    from porex_taichi.steady import hierarchy
    from porex_taichi.steady.space import PoreSpace
    from porex_taichi.upscaling.measure import NO_VOXELS, measure_image
    from porex_taichi.upscaling.request import Request

    warnings.simplefilter("ignore")
    hierarchy._LAYER_NODES = 1  # so that small samples split their coarse levels as large ones do
    comm, figures = world(), {}
    for name, (pores, options) in SAMPLES.items():
        request = Request(**{"pore": 1, "axis": 0, "voxel_size": 1} | options)
        found = measure_image(pores if comm.is_root else NO_VOXELS, request, comm=comm)
        figures[name] = [asdict(along) | {"connected": None} for along in found]
    network, larger = (
        PoreSpace(pores if comm.is_root else NO_VOXELS, (False,) * 3, comm=comm).network
        for pores in (lopsided(), SAMPLES["three levels, odd sizes"][0])
    )
    held = comm.gather([network.count, len(network.fluid), larger.hierarchy.steps[0].coarse.count])
    refusals = [refusal(comm, **limit) for limit in ({"free": 4e6}, {"nodes": 15_000})]
    if comm.is_root:
        print(json.dumps({"figures": figures, "held": held, "refusals": refusals}))


@pytest.fixture(scope="module")
def measured(finished):
    @cache
    def on(ranks):
        status, output, errors = finished(__file__, ranks=ranks)
        assert status == 0, errors
        return json.loads(output)

    return on


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", SAMPLES)
def test_ranks_give_the_serial_figures_at_every_iteration(measured, ranks, name):
    assert measured(ranks)["figures"][name] == measured(1)["figures"][name]


def test_the_samples_reach_what_their_names_say(measured):
    figures = measured(1)["figures"]
    assert figures["periodic"][0]["convergence"]["dispersion"]["history"][-1][0] > 2
    assert figures["2D, solved directly"][0]["convergence"]["dispersion"]["history"][-1][0] == 0
    along, blocked, _ = figures["separate channels, one axis blocked"]
    assert "separate channels" in " ".join(along["warnings"]) and blocked["permeability_m2"] == 0
    assert "had not settled" in figures["unsettled"][0]["warnings"][0]


def test_slabs_are_balanced_by_pore_voxels(measured):
    [(whole, _, _)] = measured(1)["held"]
    nodes, planes, coarse = zip(*measured(2)["held"], strict=True)
    assert sum(nodes) == whole and max(nodes) < 0.6 * whole
    assert planes[0] < planes[1] and all(coarse)


def test_the_ranks_of_a_machine_share_its_memory_but_number_their_own_nodes(measured):
    assert "can number 1.5e+04" in measured(1)["refusals"][1]
    memory, numbers = measured(2)["refusals"]
    assert "for its 2 of 2 ranks" in memory and not numbers


def test_the_command_speaks_once_and_records_its_ranks(finished, tmp_path):
    np.save(tmp_path / "thin.npy", rock(4, 40, 40))
    status, output, errors = finished("porex-lbm", "properties", "thin.npy", *GIVEN, ranks=3, cwd=tmp_path)
    summary = json.loads((tmp_path / "out" / "thin" / "properties.json").read_text())
    assert status == 0 and output.count("tortuosity factor") == 1
    assert errors.count("too small or thin for 3 ranks, and keeps 2 busy") == 1
    assert errors.count("too small to be representative") == 1
    assert (summary["ranks"], summary["files"]) == (3, ["convergence.png", "slices.png"])


@pytest.mark.parametrize(
    ("option", "value", "message"), [("--pore", "7", "no voxel is 7"), ("--out", "a.npy", "a file")]
)
def test_bad_input_ends_all_ranks_with_one_message(finished, tmp_path, option, value, message):
    np.save(tmp_path / "a.npy", rock(8, 8, 8))
    status, _, errors = finished(
        "porex-lbm", "properties", "a.npy", *GIVEN, option, value, ranks=2, cwd=tmp_path
    )
    assert (
        status == 2 and errors.count(message) == 1 and "Traceback" not in errors and "(on rank" not in errors
    )


def test_results_that_cannot_be_moved_into_place_end_the_ranks_together(finished, tmp_path):
    np.save(tmp_path / "a.npy", rock(8, 8, 8))
    (tmp_path / "out" / "a" / "slices.png").mkdir(parents=True)
    arguments, loud = ["a.npy", *GIVEN, "--only", "tortuosity"], {"OMPI_MCA_orte_execute_quiet": "0"}
    status, _, errors = finished("porex-lbm", "properties", *arguments, ranks=2, cwd=tmp_path, env=loud)
    assert status == 2 and errors.count("would overwrite this") == 1 and "MPI_ABORT" not in errors


if __name__ == "__main__":
    sys.exit(measure_samples())
