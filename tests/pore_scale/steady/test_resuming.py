import json
import random
import shutil
import signal
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import ndimage

from porex_fipy.runtime.checkpoints.checkpointer import Saver
from porex_fipy.runtime.checkpoints.store import Reader
from porex_taichi.steady import stokes, transport

GIVEN = ["--voxel-size", "1 um", "--pore", "1", "--velocity", "1 mm/s", "--diffusivity", "1e-9 m^2/s"]
EVERY_AXIS = [*GIVEN, "--axis", "all"]
STORED = Path(__file__).parent / "format-1"


@pytest.fixture(scope="module")
def rock(tmp_path_factory):
    """Just large enough for every kind of iteration."""
    path = tmp_path_factory.mktemp("rock") / "rock.npy"
    np.save(path, ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(21, 20, 19)), 1.5) > -0.02)
    return path


@pytest.fixture
def slalom(tmp_path):
    pores = np.ones((10, 9), np.uint8)
    pores[2:4, :4] = pores[6:8, 5:] = 0
    np.save(tmp_path / "slalom.npy", pores)
    return tmp_path / "slalom.npy"


@pytest.fixture
def properties(porex_lbm, monkeypatch):
    """Runs the command here, without pictures. It gets SIGTERM at the safe point `stop_at`."""
    for name in ("draw_slices", "draw_convergence"):
        monkeypatch.setattr(f"porex_taichi.report.properties.{name}", lambda *_: None)
    offer = Saver.offer

    def run(*arguments, stop_at=None):
        points = count(1)

        def interrupted(saver, progressed):
            if (progressed or saver._held_signals) and next(points) == stop_at:
                signal.raise_signal(signal.SIGTERM)
            offer(saver, progressed)

        monkeypatch.setattr(Saver, "offer", interrupted)
        return porex_lbm("properties", *arguments)

    return run


@pytest.fixture
def unbroken(properties, rock):
    if not (rock.parent / "unbroken").exists():
        assert properties(rock, *EVERY_AXIS, "--out", rock.parent / "unbroken")[0] == 0
    return figures(rock.parent / "unbroken")


def figures(out):
    return json.loads((out / "properties.json").read_text()) | dict.fromkeys(["files", "checksums", "ranks"])


def saved_steps(out):
    return json.loads((out / "checkpoint" / "index.json").read_text())["state"]


def running_arrays(out):
    return [name.split(".")[-1] for name in Reader(out / "checkpoint").pieces if ".running." in name]


def wait_for_checkpoints(process, out, number):
    def stamp():
        with suppress(FileNotFoundError):
            return (out / "checkpoint" / "index.json").read_bytes()

    for _ in range(number):
        before = stamp()
        while stamp() == before:
            assert process.poll() is None, process.communicate()
            time.sleep(0.002)


def test_a_run_killed_at_random_moments_ends_as_an_unbroken_one(
    command, properties, rock, unbroken, tmp_path
):
    chance, arguments = random.Random(8), [rock, *EVERY_AXIS, "--out", tmp_path, "--resume"]
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGINT):
        process = command("porex-lbm", "properties", *arguments, "--checkpoint-every", "0")
        wait_for_checkpoints(process, tmp_path, chance.randint(1, 30))
        time.sleep(chance.uniform(0, 0.03))
        process.send_signal(number)
        _, errors = process.communicate(timeout=100)
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number and "--resume goes on" in errors
    status, printed = properties(*arguments)
    assert status == 0 and "afresh" not in printed
    assert figures(tmp_path) == unbroken
    assert [path.name for path in tmp_path.iterdir()] == ["properties.json"]


def test_a_signal_saves_every_kind_of_solve_part_way(properties, rock, unbroken, tmp_path):
    chance, methods = random.Random(8), set()
    arguments = [rock, *EVERY_AXIS, "--out", tmp_path, "--resume"]
    while (outcome := properties(*arguments, stop_at=chance.randint(1, 14)))[0]:
        assert outcome[0] == 143, outcome[1]
        if running := saved_steps(tmp_path).get("solves", {}).get("running"):
            methods.add((len(running_arrays(tmp_path)), "convergence" in running))
    assert len(methods) == 4  # the flow, diffusion, dispersion and the balancing of currents
    assert figures(tmp_path) == unbroken
    assert "axis 0: the sample may be too small" in outcome[1]


def test_a_signal_while_drawing_loses_no_solve(properties, slalom, tmp_path, monkeypatch):
    arguments = [slalom, *EVERY_AXIS, "--out", tmp_path / "out"]
    with monkeypatch.context() as patch:
        patch.setattr(
            "porex_taichi.report.properties.draw_slices", lambda *_: signal.raise_signal(signal.SIGINT)
        )
        assert properties(*arguments)[0] == 130
    monkeypatch.setattr("porex_taichi.upscaling.measure._measure", None)
    assert properties(*arguments, "--resume")[0] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["--pore", "1:5"], "--pore was 1 and is now 1:5"),
        (["--axis", "1"], "--axis was all and is now 1"),
        (["--voxel-size", "2 um"], "--voxel-size was 1e-06 and is now 2e-06"),
        (["--periodic"], "--periodic was left out"),
        (["--only", "dispersion"], "--only was left out"),
        (["--velocity", "0"], "--velocity was 0.001 and is now 0"),
        (["--diffusivity", "1e-8"], "--diffusivity was"),
        (["--tolerance", "0.01"], "--tolerance was 0.002"),
        (["--max-iterations", "9"], "--max-iterations was 2000"),
        (["--crop", ":8,:"], "--crop was left out and is now :8,:"),
        ([], "the image has other contents"),
    ],
)
def test_another_image_or_option_is_refused_by_name(properties, slalom, tmp_path, change, message):
    arguments = [slalom, *EVERY_AXIS, "--out", tmp_path]
    assert properties(*arguments, stop_at=5)[0] == 143
    before = saved_steps(tmp_path)
    if not change:
        np.save(slalom, np.load(slalom)[::-1])
    status, printed = properties(*arguments, *change, "--resume")
    assert status == 2 and message in printed
    assert saved_steps(tmp_path) == before


def test_the_same_bytes_in_another_order_are_refused(properties, slalom, tmp_path):
    raw = tmp_path / "slalom.raw"
    np.where(np.load(slalom), 1, 256).astype("<u2").tofile(raw)  # swapped, pore and solid change places
    arguments = [raw, *EVERY_AXIS, "--shape", "10,9", "--out", tmp_path]
    assert properties(*arguments, "--dtype", "<u2", stop_at=5)[0] == 143
    status, printed = properties(*arguments, "--dtype", ">u2", "--resume")
    assert status == 2 and "--dtype was uint16 and is now >u2" in printed


def test_the_same_voxels_elsewhere_and_the_same_lengths_in_other_units_resume(properties, slalom, tmp_path):
    assert properties(slalom, *EVERY_AXIS, "--out", tmp_path, stop_at=5)[0] == 143
    moved = slalom.rename(tmp_path / "moved.npy")
    status, printed = properties(
        moved, *EVERY_AXIS, "--voxel-size", "0.001 mm", "--out", tmp_path, "--resume"
    )
    assert status == 0 and "afresh" not in printed


def test_a_truncated_checkpoint_is_refused(properties, slalom, tmp_path):
    properties(slalom, *EVERY_AXIS, "--out", tmp_path, stop_at=9)
    [part] = (tmp_path / "checkpoint").glob("part-*")
    part.write_bytes(part.read_bytes()[:-100])
    status, printed = properties(slalom, *EVERY_AXIS, "--out", tmp_path, "--resume")
    assert status == 2 and part.name in printed and "truncated" in printed


@pytest.mark.parametrize(("name", "solves_left"), [("during_the_flow", 2), ("after_the_currents", 1)])
@pytest.mark.parametrize("version", [1, 2])
def test_stored_checkpoints_still_resume(
    version, properties, slalom, tmp_path, monkeypatch, name, solves_left
):
    properties(slalom, *EVERY_AXIS, "--out", tmp_path / "fresh")
    shutil.copytree(STORED.with_name(f"format-{version}") / name, tmp_path / "out" / "checkpoint")
    solves, spreading = [], transport.spreading
    monkeypatch.setattr(
        transport, "spreading", lambda *given, **named: solves.append(given) or spreading(*given, **named)
    )
    monkeypatch.setattr(stokes.StokesPreconditioner, "initial_guess", None)
    assert properties(slalom, *EVERY_AXIS, "--out", tmp_path / "out", "--resume")[0] == 0
    resumed, fresh = figures(tmp_path / "out"), figures(tmp_path / "fresh")
    assert len(solves) == solves_left
    for key in ("permeability_m2", "tortuosity_factor", "dispersion_m2_s", "film_coefficient_m_s"):
        assert resumed[key] == pytest.approx(fresh[key], rel=1e-4, abs=0)


@pytest.mark.mpi
def test_a_run_goes_on_with_other_numbers_of_ranks(command, kill, properties, rock, unbroken, tmp_path):
    arguments = [rock, *EVERY_AXIS, "--out", tmp_path, "--resume"]
    assert properties(*arguments, stop_at=16)[0] == 143
    assert "basis" in running_arrays(tmp_path)

    process = command("porex-lbm", "properties", *arguments, "--checkpoint-every", "0", ranks=3)
    wait_for_checkpoints(process, tmp_path, 1)
    while "currents" not in saved_steps(tmp_path).get("solves", {}):
        wait_for_checkpoints(process, tmp_path, 1)
    kill(process)

    process = command("porex-lbm", "properties", *arguments, "--checkpoint-every", "0", ranks=2)
    wait_for_checkpoints(process, tmp_path, 3)
    psutil.Process(process.pid).children()[-1].terminate()  # one rank's signal stops both
    _, errors = process.communicate(timeout=100)
    assert process.returncode == 143 and errors.count("Stopped by SIGTERM") == 1

    assert properties(*arguments)[0] == 0
    assert figures(tmp_path) == unbroken
