"""`porex run` on several ranks."""

import json
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

from porex_fipy.errors import Stopped

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore:.*holds no checkpoint")]


@pytest.mark.parametrize(("ranks", "stop_at"), [(2, None), (3, None), (3, 6)])
def test_ranks_give_the_serial_result(ranks, stop_at, cases, on_meshes, figures, interrupt, finished):
    """With `stop_at` they go on from a serial run's checkpoint."""
    files, out = [cases / f"{name}.toml" for name in on_meshes], cases / "out"
    serial = {case.stem: figures(case, cases / "serial") for case in files}
    for case in files if stop_at else []:
        interrupt(stop_at)
        with pytest.raises(Stopped):
            figures(case, out)
    out.mkdir(exist_ok=True)
    script = Path(__file__).with_name("figures.py")
    status, _, errors = finished("-mmpi4py", script, out, *files, ranks=ranks)
    assert status == 0 and ("no checkpoint" in errors) == (not stop_at), errors
    for name, expected in serial.items():
        with np.load(out / f"{name}.npz") as found:
            for key, values in expected.items():
                assert np.abs(found[key] - values).max() <= 1e-9 * np.abs(values).max(), (name, key)


def test_ranks_are_killed_and_stopped_and_others_go_on(
    cases, porex, command, kill, finished, after_checkpoint, assert_same_folders
):
    case, out = cases / "long.toml", cases / "out"
    arguments = "run", case, "--out", out, "--resume"
    for ranks, number in [(3, signal.SIGKILL), (2, signal.SIGTERM)]:
        process = command("porex", *arguments, "--checkpoint-every", 0, ranks=ranks)
        try:
            after_checkpoint(process, out, "passes")
            psutil.Process(process.pid).children()[-1].send_signal(number)  # to one rank alone
            errors = process.communicate(timeout=200)[1]
        finally:
            kill(process)
        assert process.returncode == 128 + number
        assert errors.count("--resume goes on from") == (number == signal.SIGTERM)
    status, printed, errors = finished("porex", *arguments, ranks=3)
    assert (status, errors) == (0, "") and printed.count("Results are in") == 1
    assert json.loads((out / "summary.json").read_text())["ranks"] == 3
    porex("run", case, "--out", cases / "serial")
    assert_same_folders(out, cases / "serial", 1e-9)


@pytest.mark.parametrize("case", ["smooth.toml", "channel.toml"])
def test_a_column_or_a_changing_flow_is_left_to_one_rank(case, cases, porex, finished, assert_same_folders):
    status, printed, errors = finished("porex", "run", case, "--out", "out", ranks=2, cwd=cases)
    assert status == 0 and printed.count("Results are in") == errors.count("solved by one rank") == 1
    porex("run", case, "--out", "serial")
    assert_same_folders(cases / "out", cases / "serial", 0)


@pytest.mark.parametrize(
    ("arguments", "ranks", "cause"),
    [
        ("run absent.toml", 2, "no such file"),  # on every rank
        ("run failing.toml --out laws.py", 2, "cannot write results here"),  # on the root, as others wait
        ("run failing.toml", 3, "gave inf"),  # on the last rank, in the middle of a step
        ("run failing.toml --colour", 2, "No such option"),
        ("new", 2, "cannot be split"),
    ],
)
def test_an_error_ends_all_ranks_with_one_message(cases, finished, arguments, ranks, cause):
    status, _, errors = finished("porex", *arguments.split(), ranks=ranks, cwd=cases)
    assert status == 2 and errors.count(cause) == errors.lower().count("error:") == 1, errors
    assert "Traceback" not in errors


def test_a_crash_on_one_rank_ends_all_with_its_traceback(tmp_path, finished):
    (tmp_path / "crash.py").write_text(
        "from porex_fipy.runtime.console import make_app, run_app\n"
        "from porex_fipy.runtime.launch import world\n"
        "app = make_app('', parallel=['run'])\n"
        "app.command('run')(lambda: world().sum(1 // (1 - min(world().rank, 1))))\n"
        "run_app(app)\n"
    )
    status, _, errors = finished(tmp_path / "crash.py", "run", ranks=3)
    assert status == 1 and errors.count("ZeroDivisionError") == 1 and "on rank 1 of 3" in errors


@pytest.mark.parametrize("package", ["mpi4py", "petsc4py"])
def test_a_missing_package_is_named_once(cases, finished, package):
    (cases / "hidden").mkdir()
    (cases / "hidden" / f"{package}.py").write_text(f"raise ImportError('No module named {package}')")
    status, _, errors = finished(
        "porex", "run", "line.toml", ranks=2, cwd=cases, env={"PYTHONPATH": "hidden"}
    )
    assert status == 2 and errors.count("error:") == 1 and f"No module named {package}" in errors
