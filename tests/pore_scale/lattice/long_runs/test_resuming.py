"""A run that is stopped and resumed writes the same files as one that is not."""

import json
import random
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest

STORED = Path(__file__).with_name("format-1")


def warnings_in(printed):
    return [line for line in printed.splitlines() if line.startswith("warning") and "checkpoint" not in line]


def state_of(out):
    return json.loads((out / "checkpoint" / "index.json").read_bytes())["state"]


def test_a_process_is_killed_at_random_moments(
    cases, porex_lbm, command, kill, after_checkpoint, assert_same_results
):
    case, out, moments = cases / "long.toml", cases / "out", random.Random(8)
    porex_lbm("run", case, "--out", cases / "unbroken")
    blows = (
        ("flow", signal.SIGKILL),
        ("outputs", signal.SIGTERM),
        ("outputs", signal.SIGKILL),
        ("outputs", signal.SIGINT),
    )
    for phase, number in blows:
        process = command("porex-lbm", "run", case, "--out", out, "--resume", "--checkpoint-every", 0)
        try:
            after_checkpoint(process, out, phase)
            time.sleep(moments.uniform(0, 0.3))
            process.send_signal(number)
            errors = process.communicate(timeout=200)[1]
        finally:
            kill(process)
        assert process.returncode == (-number if number == signal.SIGKILL else 128 + number), errors
        assert ("--resume goes on from" in errors) == (number != signal.SIGKILL)
    assert 0 < state_of(out)["solutes"]["dye"]["steps"] < 3000
    assert porex_lbm("run", case, "--out", out, "--resume")[0] == 0
    assert_same_results(out, cases / "unbroken")


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("name", "longest"), [("pack", 200), ("smooth", 50), ("points", 500), ("diverging", 90)]
)
def test_a_signal_at_any_step_saves_that_step(
    name, longest, cases, porex_lbm, interrupt, assert_same_results
):
    case, out, moments = cases / f"{name}.toml", cases / "out", random.Random(name)
    unbroken = porex_lbm("run", case, "--out", cases / "unbroken")
    reached = [0]
    while True:
        steps, number = moments.randint(4, longest), moments.choice([signal.SIGINT, signal.SIGTERM])
        interrupt(steps, number)
        status, printed = porex_lbm("run", case, "--out", out, "--resume", "--threads", moments.randint(1, 2))
        if status != 128 + number:
            break
        state = state_of(out)
        solvers = [state.get("flow") or state["steady"], *state.get("solutes", {}).values()]
        reached.append(sum(solver["steps"] for solver in solvers))
        assert 0 <= reached[-1] - reached[-2] - steps < 5
    assert len(reached) > 3
    assert (status, warnings_in(printed)) == (unbroken[0], warnings_in(unbroken[1]))
    assert_same_results(out, cases / "unbroken")


@pytest.mark.filterwarnings("always")
def test_a_run_that_diverges_before_its_next_output_falls_back_on_the_saved_one(
    cases, porex_lbm, interrupt, assert_same_results
):
    case, out = cases / "diverging.toml", cases / "out"
    case.write_text(case.read_text().replace("tolerance = 0.05", "max_steps = 150").replace("= 200", "= 2"))
    _, unbroken = porex_lbm("run", case, "--out", cases / "unbroken")
    summary = json.loads((cases / "unbroken" / "summary.json").read_text())
    interrupt(150 + summary["steps"] + 20)
    assert porex_lbm("run", case, "--out", out)[0] == 143
    status, printed = porex_lbm("run", case, "--out", out, "--resume")
    assert status == 1 and summary["diverged"] in printed
    assert "the flow still changed" in printed and warnings_in(printed) == warnings_in(unbroken)
    assert_same_results(out, cases / "unbroken")


@pytest.mark.parametrize("name", ["pack", "smooth"])
@pytest.mark.filterwarnings("always")
def test_a_signal_while_the_files_are_written_loses_no_step(
    name, cases, porex_lbm, monkeypatch, assert_same_results
):
    case, out = cases / f"{name}.toml", cases / "out"
    porex_lbm("run", case, "--out", cases / "unbroken")
    with monkeypatch.context() as patch:
        patch.setattr(
            "porex_taichi.report.picture.Frame.save", lambda *_: signal.raise_signal(signal.SIGTERM)
        )
        status, printed = porex_lbm("run", case, "--out", out)
    assert status == 143 and "--resume goes on from" in printed
    monkeypatch.delattr("porex_taichi.lattice.kernels.stepper.Stepper.advance")
    assert porex_lbm("run", case, "--out", out, "--resume", "--checkpoint-every", 0)[0] == 0
    assert_same_results(out, cases / "unbroken")


@pytest.mark.usefixtures("blank_pictures")
def test_another_case_is_refused_by_name_and_another_title_is_not(cases, porex_lbm, interrupt):
    def resumed(name, old="", new="", *options):
        changed = cases / "changed.toml"
        changed.write_text((cases / f"{name}.toml").read_text().replace(old, new))
        return porex_lbm("run", changed, "--out", cases / name, "--resume", *options)

    def assert_refused(outcome, message):
        assert outcome[0] == 2 and "from a different case" in outcome[1] and message in outcome[1]

    for name in ("pack", "scan"):
        interrupt(20)
        assert porex_lbm("run", cases / f"{name}.toml", "--out", cases / name)[0] == 143
    assert_refused(resumed("pack", "seed = 1", "seed = 2"), "grains.seed was 1 and is now 2")
    assert_refused(resumed("pack", "0.077 s", "0.078 s"), "solutes.salt.inlet has other contents")
    assert_refused(
        resumed("pack", "salt]", 'salt]\ncollision = "bgk"'), "solutes.salt.collision was left out"
    )
    assert_refused(resumed("scan", "", "", "--precision", "f64"), "run.precision")
    scan = np.load(cases / "scan.npy")
    np.save(cases / "scan.npy", np.roll(scan, 1, axis=0))
    assert_refused(resumed("scan"), "grains.image.file has other contents")
    np.save(cases / "scan.npy", scan)
    assert resumed("scan", "units =", 'title = "New"\nunits =', "--threads", 1, "--backend", "cpu")[0] == 0


@pytest.mark.parametrize("phase", ["flow", "solute"])
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.usefixtures("blank_pictures")
def test_a_stored_checkpoint_is_still_read(version, phase, tmp_path, porex_lbm, assert_same_results):
    shutil.copytree(STORED.with_name(f"format-{version}") / phase, tmp_path / "out" / "checkpoint")
    status, printed = porex_lbm("run", STORED / "case.toml", "--out", tmp_path / "out", "--resume")
    assert status == 0 and "afresh" not in printed
    porex_lbm("run", STORED / "case.toml", "--out", tmp_path / "fresh")
    assert_same_results(tmp_path / "out", tmp_path / "fresh", tolerance=1e-9)  # another CPU rounds otherwise
