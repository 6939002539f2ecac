"""A continuum run that is stopped and resumed gives the result of one that is not."""

import json
import random
import shutil
import signal
import time
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from porex_fipy.errors import Stopped
from porex_fipy.runtime.checkpoints.store import Reader
from porex_fipy.solvers.stepping.stall import Stalled, StallWatch

STORED = Path(__file__).with_name("format-1")
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*holds no checkpoint"),
    pytest.mark.usefixtures("blank_pictures"),
]


@pytest.mark.parametrize(
    "name", ["puck", "imported", "filter", "diffusing", "channel", "sharp", "smooth", "layered"]
)
def test_a_run_that_is_stopped_again_and_again_ends_on_the_same_bits(name, cases, figures, interrupt):
    case, moments = cases / f"{name}.toml", random.Random(name)
    unbroken = figures(case, cases / "unbroken")
    places, stops = interrupt(0), 0
    while True:
        interrupt(moments.randint(2, max(places // 6, 3)))
        try:
            resumed = figures(case, cases / "out")
            break
        except Stopped:
            stops += 1
        assert stops <= places, "a resumed run starts again"
    assert stops >= 3
    assert [key for key in unbroken if not np.array_equal(resumed[key], unbroken[key])] == []


def test_a_run_with_a_measured_profile_and_a_changing_film_resumes(cases, figures, interrupt):
    case = cases / "cored.toml"
    (cases / "core.csv").write_text("depth [m],a [g/L]\n0.2,1\n0.4,1\n")
    case.write_text(
        "bed = {length = 1, area = 1, porosity = 0.4}\nflow.rate = [[0, 0.004], [50, 0.002]]\n"
        'run.duration = 300\nmeasurements = {file = "core.csv", time = 33}\n[solutes.a]\ninlet = 1\n'
        'diffusivity = 1e-9\npools.g = {radius = 0.004, transfer_coefficient = "gnielinski"}'
    )
    unbroken = figures(case, cases / "unbroken")
    for place in (2, interrupt(0) - 1):
        with pytest.raises(Stopped):
            interrupt(place)
            figures(case, cases / f"out{place}")
        interrupt(0)
        resumed = figures(case, cases / f"out{place}")
        assert [key for key in unbroken if not np.array_equal(resumed[key], unbroken[key])] == []


def test_a_mesh_that_follows_a_cup_by_weight_resumes(cases, figures, interrupt):
    case = cases / "cup.toml"
    np.save(cases / "k.npy", np.repeat([1e-14, 3e-14], 4))
    case.write_text(
        'flow = {cup_rate = [[8, "2 g/s"]], start = "dry", viscosity = 3e-4}\n'
        'run = {stop_volume = "20 g", tolerance = 0.01}\n'
        "solutes.a = {thickening = 0.006, dispersivity = 1e-3, pools.g = {rate = 0.05, mass = 0.004}}\n"
        "[bed]\nmesh = {size = [0.01, 0.05], cells = [4, 2]}\nthickness = 0.05\nporosity = 0.4\n"
        'permeability = {file = "k.npy"}'
    )
    unbroken = figures(case, cases / "unbroken")
    with pytest.raises(Stopped):
        interrupt(interrupt(0) // 2)
        figures(case, cases / "out")
    interrupt(0)
    resumed = figures(case, cases / "out")
    assert [key for key in unbroken if not np.array_equal(resumed[key], unbroken[key])] == []


def test_a_checkpoint_with_too_few_modes_in_its_grains_starts_afresh(cases, figures, interrupt, monkeypatch):
    case = cases / "deep.toml"
    case.write_text(
        "bed = {length = 1, area = 1, porosity = 0.4}\nflow.rate = 0.4\nrun.duration = 100\n"
        "[solutes.a]\ninlet = 1\ndispersion = 0.1\n"
        "pools.g = {partition = 1e7, radius = 1, diffusivity = 1e-14}"
    )
    unbroken = figures(case, cases / "unbroken")
    with monkeypatch.context() as as_released, pytest.raises(Stopped):
        as_released.setattr("porex_fipy.solvers.simulation.with_enough_modes", lambda group, *_: group)
        interrupt(10)
        figures(case, cases / "out")
    interrupt(0)
    with pytest.warns(RuntimeWarning, match="resolves the grains too coarsely"):
        resumed = figures(case, cases / "out")
    assert [key for key in unbroken if not np.array_equal(resumed[key], unbroken[key])] == []


@pytest.mark.usefixtures("coarse_on_purpose")
def test_a_pass_that_stalled_is_not_in_later_checkpoints(cases, figures, interrupt, monkeypatch):
    case, stalls = cases / "stalling.toml", []
    case.write_text(
        "bed = {length = 1, area = 1, porosity = 0.4}\nflow.rate = 0.4\n"
        "run = {duration = 2, tolerance = 1e-4}\n"
        "solutes = {a = {inlet = 1, dispersion = 0.02}, b = {inlet = 1, dispersion = 1, decay = 1}}"
    )

    def stall_on_the_third_grid(watch, state, time, attempts):
        if not stalls and state.shape[1] == 128 and time > 0.5:
            stalls.append(time)
            interrupt(5)
            raise Stalled("on purpose")

    interrupt(0)
    monkeypatch.setattr(StallWatch, "attempted", stall_on_the_third_grid)
    with pytest.raises(Stopped):
        figures(case, cases / "out")
    passes = json.loads(next((cases / "out").rglob("index.json")).read_text())["state"]["passes"]
    assert "a until the end on 64 cells" in passes and "a until the end on 128 cells" not in passes
    assert any(name.startswith("b ") for name in passes)


def test_a_process_is_killed_at_random_moments(
    cases, porex, command, kill, after_checkpoint, assert_same_folders
):
    case, out, moments = cases / "long.toml", cases / "out", random.Random(8)
    porex("run", case, "--out", cases / "unbroken")
    shutil.copytree(cases / "unbroken", out)
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGINT):
        process = command("porex", "run", case, "--out", out, "--resume", "--checkpoint-every", 0)
        try:
            after_checkpoint(process, out, "passes")
            time.sleep(moments.uniform(0, 0.2))
            process.send_signal(number)
            errors = process.communicate(timeout=200)[1]
        finally:
            kill(process)
        assert process.returncode == (-number if number == signal.SIGKILL else 128 + number), errors
        assert ("--resume goes on from" in errors) == (number != signal.SIGKILL)
        assert_same_folders(out, cases / "unbroken", 0)  # the earlier results
    (out / "outlet.csv").unlink()
    status, _, errors = porex("run", case, "--out", out, "--resume")
    assert (status, errors) == (0, "")
    assert_same_folders(out, cases / "unbroken", 0)
    assert sorted(path.name for path in out.iterdir()) == sorted(
        p.name for p in (cases / "unbroken").iterdir()
    )


def test_another_case_is_refused_by_name_and_other_output_is_not(cases, porex, interrupt):
    case = cases / "filter.toml"
    text, law = case.read_text(), (cases / "laws.py").read_text()
    interrupt(5)
    assert porex("run", case)[0] == 128 + signal.SIGTERM
    case.write_text(text.replace("affinity = 4", "affinity = 5"))
    (cases / "laws.py").write_text(law.replace("0.5", "0.6"))
    status, _, errors = porex("run", case, "--resume")
    assert status == 2 and "different case: solutes.b.pools.g.affinity was 4 and is now 5" in errors
    assert "solutes.c.pools.h.rate_law.file has other contents" in errors
    case.write_text('title = "Mine"' + text.replace("frames = 2", "frames = 2, output_every = 0.1"))
    (cases / "laws.py").write_text(law)
    interrupt(1)
    assert porex("run", case, "--resume")[0] == 128 + signal.SIGTERM
    passes = json.loads(Path("out/filter/checkpoint/index.json").read_bytes())["state"]["passes"]
    assert passes["a, b until breakthrough"]["recorder"]["steps"] == 4


@pytest.mark.parametrize("name", ["mesh", "column"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_is_still_read(version, name, tmp_path, porex, interrupt, assert_same_folders):
    shutil.copytree(STORED.with_name(f"format-{version}") / name, tmp_path / "out" / "checkpoint")
    porex("run", STORED / f"{name}.toml", "--out", "afresh")
    whole = interrupt(0)
    assert porex("run", STORED / f"{name}.toml", "--out", "out", "--resume")[0] == 0
    assert 0 < interrupt(0) < whole
    assert_same_folders(tmp_path / "out", tmp_path / "afresh", 1e-6)


def test_a_checkpoint_that_is_due_at_once_keeps_the_later_passes(cases, figures, interrupt):
    """As when preparing a large mesh takes longer than the time between checkpoints."""
    case = cases / "sharp.toml"
    unbroken = figures(case, cases / "unbroken")
    interrupt(interrupt(0))
    with pytest.raises(Stopped):
        figures(case, cases / "out")
    assert len(Reader(cases / "out/sharp/checkpoint").state["passes"]) > 1
    interrupt(0)
    resumed = figures(case, cases / "out", every="0")
    assert interrupt(0) == 1
    assert [key for key in unbroken if not np.array_equal(resumed[key], unbroken[key])] == []


def test_long_work_is_saved_before_the_results_are_written(cases, porex, interrupt, monkeypatch):
    """Writing takes long on a large mesh, and a queue may kill the job before it ends."""
    from porex_fipy.report import files
    from porex_fipy.runtime.checkpoints import checkpointer

    clock = count(step=10.0)  # so that the run takes some minutes, and no checkpoint is due
    monkeypatch.setattr(checkpointer, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with monkeypatch.context() as patched:
        patched.setattr(files, "write_fields", lambda *_: signal.raise_signal(signal.SIGTERM))
        status, _, errors = porex("run", "line.toml")
    assert status == 128 + signal.SIGTERM and "--resume goes on from" in errors
    assert 6 < interrupt(0) < 50
    assert porex("run", "line.toml", "--resume")[0] == interrupt(0) == 0


def test_a_signal_while_a_short_run_writes_its_results_loses_no_step(cases, porex, interrupt, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("porex_fipy.report.files.write_fields", lambda *_: signal.raise_signal(signal.SIGINT))
        status, _, errors = porex("run", "line.toml")
    assert status == 128 + signal.SIGINT and "--resume goes on from" in errors
    assert interrupt(0) > 0 and not Path("out/line/summary.json").exists()
    assert porex("run", "line.toml", "--resume")[0] == interrupt(0) == 0


@pytest.mark.parametrize(
    ("bed", "run", "error"),
    [
        ("length = 1, area = 1", "cells = 16", 2e-16),
        ("mesh = {size = [1], cells = [5]}", "time_step = 0.01", 2e-16),
        ("mesh = {size = [1], cells = [5]}", "time_step = 0.01", 1e-11),  # as from an iterative flow solve
    ],
)
def test_a_duration_that_differs_by_round_off_repeats_no_step(bed, run, error, tmp_path, figures, interrupt):
    """Other units can do that, and it is still the same case. One solute has finished before the stop."""
    case = tmp_path / "case.toml"
    text = f"""
        bed = {{{bed}, porosity = 0.4}}
        flow = {{darcy_flux = 4}}
        run = {{duration = 0.07, frames = 2, {run}}}
        solutes = {{a = {{inlet = 1}}, b = {{inlet = 2}}}}
    """
    case.write_text(text)
    unbroken = figures(case, tmp_path / "unbroken")
    interrupt(interrupt(0))
    with pytest.raises(Stopped):
        figures(case, tmp_path / "out")
    case.write_text(text.replace("0.07", repr(0.07 * (1 + error))))
    resumed = figures(case, tmp_path / "out")
    for key, values in unbroken.items():
        if error < 1e-15:
            assert resumed[key] == pytest.approx(values, rel=1e-9, abs=1e-12), key
        elif "steps" not in key:  # a tiny step closes the gap, so it agrees as ranks must
            assert resumed[key] == pytest.approx(values, rel=1e-6, abs=1e-12), key


def test_a_rate_law_need_not_be_a_plain_function(cases, porex):
    with (cases / "laws.py").open("a") as laws:
        laws.write("from functools import partial\nslow = partial(release, rate=0.1)\n")
    case = cases / "line.toml"
    case.write_text(case.read_text().replace("rate = 1,", 'rate_law = "laws.py:slow",'))
    assert porex("run", case)[0] == 0
