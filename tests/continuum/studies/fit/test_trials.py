"""Several runs at a time, trial points that fail or are slow, and progress."""

import os
import pty
import subprocess
import sys
import threading

import numpy as np
import pytest

from porex_fipy import InputError, fit, load_case
from porex_fipy.solvers.simulation import solve
from porex_fipy.solvers.stepping.stall import Stalled

POOL = "solutes.caffeine.pools.grains"
RATE, MASS, SPEED = f"{POOL}.rate", f"{POOL}.mass", f"{POOL}.parameters.speed"


def figures(fitted):
    return fitted.parameters, fitted.ssr, fitted.notes, fitted.numerics, fitted.comparisons[0].band.tolist()


@pytest.fixture(autouse=True)
def threads_for_the_shortest_runs(monkeypatch):
    monkeypatch.setattr("porex_fipy.studies.fit.runner._SECONDS_FOR_THREADS", -1)


@pytest.fixture
def with_law(shot):
    """The table's rate is 0.05 1/s."""

    def case(law, speed):
        pool = {RATE: None, MASS: "70 mg", f"{POOL}.rate_law": law, f"{POOL}.parameters": {"speed": speed}}
        return shot.changed(pool | {"run.cells": 16, "run.tolerance": 0.01})

    return case


def failing_below(wall, met):
    def law(liquid, solid, speed):
        if speed < wall:
            met.add(speed)
            raise ValueError("out of range")
        return speed * (solid - liquid)

    return law


def test_the_result_is_the_same_for_any_number_of_jobs(shot, table):
    one, two = (
        fit(shot, table, vary=[RATE, MASS], start={RATE: "30 1/min"}, restarts=3, jobs=jobs)
        for jobs in (1, 2)
    )
    assert figures(one) == figures(two)
    assert two.parameters[RATE].value == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("holds", [None, threading.Lock()], ids=["in processes", "not fit to pickle"])
def test_so_is_that_of_a_rate_law(with_law, table, monkeypatch, holds):
    def law(liquid, solid, speed, held=holds):
        assert threading.current_thread() is threading.main_thread()
        return speed * (solid - liquid)

    monkeypatch.setattr("porex_fipy.studies.fit.runner._WORK_FOR_PROCESSES", 0)
    one, two = (fit(with_law(law, 0.06), table, vary=SPEED, jobs=jobs) for jobs in (1, 2))
    assert figures(one) == figures(two)


def test_a_point_that_fails_is_a_bad_step(with_law, table):
    met = set()
    fitted = fit(with_law(failing_below(0.045, met), 0.2), table, vary=SPEED, restarts=0, jobs=1)
    assert met and not any("could not run" in note for note in fitted.notes)
    assert fitted.parameters[SPEED].value == pytest.approx(0.05, rel=0.03)


def test_a_note_tells_of_failures_that_hide_the_minimum(with_law, table):
    fitted = fit(with_law(failing_below(0.06, set()), 0.08), table, vary=SPEED, restarts=0, jobs=1)
    assert fitted.parameters[SPEED].value == pytest.approx(0.06, rel=0.02)
    assert any("could not run" in note and "out of range" in note for note in fitted.notes)


def test_a_failure_at_the_start_is_an_error(with_law, table):
    with pytest.raises(InputError, match="the rate law law failed: ValueError: out of range"):
        fit(with_law(failing_below(0.045, set()), 0.2), table, vary=SPEED, start={SPEED: 0.01})


def test_slow_points_are_given_up_and_a_note_says_so(write_shot, write_table, monkeypatch):
    """With fixed steps, a tenth of the flow takes ten times as many to fill the vials."""
    monkeypatch.setattr("porex_fipy.studies.fit.objective._SPARE_STEPS", 0)
    text = write_shot.text.replace('start = "dry"', "") + 'time_step = "0.2 s"\ncells = 8'
    case = load_case(write_shot(text=text))
    zigzag = write_table("volume [mL],caffeine [mg/L]", [3, 6, 9, 12], [500, 4000, 500, 4000])
    one, two = (fit(case, zigzag, vary="flow.rate", restarts=2, jobs=jobs) for jobs in (1, 2))
    assert any("given up as too slow" in note for note in one.notes)
    assert figures(one) == figures(two)


def test_a_fit_outlives_grids_on_which_the_solver_stalls(shot, table, monkeypatch):
    def stalling(case, *arguments, **named):
        if case.run.cells != 64:
            raise Stalled("the solver has stalled")
        return solve(case, *arguments, **named)

    monkeypatch.setattr("porex_fipy.studies.fit.trial.solve", stalling)
    fitted = fit(shot, table, vary=[RATE, MASS])
    assert fitted.parameters[RATE].value == pytest.approx(3, rel=0.02)
    assert np.isnan(fitted.numerics["shot"]["estimated_error"])
    assert any("error is not known" in note for note in fitted.notes)


def test_progress_is_told_in_the_calling_thread(shot, table):
    shares, lines, threads = [], [], set()

    def progress(share):
        shares.append(share)
        threads.add(threading.current_thread())

    fitted = fit(shot, table, vary=[RATE, MASS], jobs=2, progress=progress, status=lines.append)
    assert threads == {threading.current_thread()}
    assert shares == sorted(shares) and 0 < shares[0] < shares[-1] < 1
    assert " runs, best sum of squares " in lines[0]
    assert float(lines[0].split()[-1]) > float(lines[-1].split()[-1]) == pytest.approx(fitted.ssr, rel=0.01)


def test_the_bar_shows_before_the_first_run_has_ended():
    ours, theirs = pty.openpty()
    script = (
        "from porex_fipy.runtime import console\nconsole._QUIET_SECONDS = 0.05\n"
        "with console.progress_bar('Fitting') as bar: bar.say('setting up'); input()"
    )
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stderr=theirs, env=env
    ) as run:
        os.close(theirs)
        shown = b""
        while b"setting up" not in shown:
            shown += os.read(ours, 4096)
        run.communicate(b"\n")
    os.close(ours)
    assert run.returncode == 0


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "two"])
def test_bad_jobs_are_refused(shot, table, jobs):
    with pytest.raises(InputError, match="jobs must be 1 or more"):
        fit(shot, table, vary=MASS, jobs=jobs)
