"""Columns that the release was slow on or warned of, a fit of a carbon bed, and a long table of the flow."""

import re
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import harness
import numpy as np
from column_runs import Timing, run, warm_up
from commands import alternating, porex_run
from harness import ROOT, Missing, Row, in_process, in_release, note, timed

import porex_fipy as porex

# How many times as fast as in the release each should be.
GAINS = {
    "resin": 30,
    "three_on_carbon": 10,
    "two_langmuir": 10,
    "bohart_adams": 10,
    "pause": 10,
    "logger": 10,
}
GAINS |= dict.fromkeys(["dry_sharp", "dry_saturated", "carbon_fit"])
_CARBON = "solutes.TCE.pools.carbon."
# Without these the release's fit does not end.
_BOUNDS = {"partition": (2e5, 1e7), "exponent": (0.3, 0.7), "diffusivity": (1e-14, 1e-12)}


def _file(folder, name):
    path = Path(folder or harness.data_folder().parent / "faults" / "slow", name).resolve()
    if not path.exists():
        raise Missing(f"needs {name}: set folder= to the folder that holds it")
    return str(path)


def _paths(folder, only):
    return {name: _file(folder, f"{name}.toml") for name in (only.split("+") if only else GAINS)}


_warm_up_once = cache(warm_up)


@cache
def timing(path, repeats):
    """Of the run with the median time."""
    _warm_up_once()
    case = porex.load_case(path)
    return sorted((run(case)[0] for _ in range(repeats)), key=lambda own: own.seconds)[repeats // 2]


def once(path):
    return timing(path, 1)


def tolerance(folder="", only="", repeats=3):
    for name, path in _paths(folder, only).items():
        ours = timing(path, repeats)
        note(f"{name}: {ours}")
        yield Row(f"{name}, stated error over the tolerance", ours.stated, most=1)
        yield Row(f"{name}, warns or gives no result", int(ours.warned or bool(ours.fault)), most=0)


def speed(folder="", only="", repeats=3):
    for name, path in _paths(folder, only).items():
        ours, theirs = timing(path, repeats), Timing(*in_release(once, path))
        if ours.fault:
            raise RuntimeError(f"{name}: {ours.fault}")
        against = f"the release, which {theirs.verdict}"
        yield Row(f"{name}, s", ours.seconds, theirs.seconds, against, most=GAINS[name] and 1 / GAINS[name])


def fitted(folder, bounded):
    """The seconds of the whole call, the sum of squares, and whether it converged."""
    warm_up()
    case, table = porex.load_case(_file(folder, "carbon_fit.toml")), _file(folder, "effluent.csv")
    bounds = {_CARBON + key: ends for key, ends in _BOUNDS.items()}
    with warnings.catch_warnings(action="ignore"):
        seconds, fit = timed(
            lambda: porex.fit(case, table, vary=list(bounds), bounds=bounds if bounded else None)
        )
    values = ", ".join(f"{key.removeprefix(_CARBON)} {own.value:.4g}" for key, own in fit.parameters.items())
    note(f"{'with' if bounded else 'without'} bounds: {seconds:.1f} s, {values}")
    return seconds, float(fit.ssr), bool(fit.converged)


def carbon_fit(folder=""):
    seconds, squares, converged = fitted(folder, bounded=False)
    yield Row("carbon fit without bounds, converges", int(converged), least=1)
    before, their_squares, _ = in_release(fitted, folder, True)
    yield Row("carbon fit without bounds, s", seconds, before, "the release, with bounds", most=0.25)
    yield Row("carbon fit without bounds, sum of squares", squares, their_squares, "the release, with bounds")


def reading(constant, logged):
    """The seconds that the table adds to loading a case, in a process that has read no table yet."""
    porex.load_case(constant)
    return timed(lambda: porex.load_case(logged))[0]


def long_table(rows=100_000, repeats=3):
    """A logger's record of a steady pump, with 1 % of noise."""
    text = (ROOT / "cases/lab_column.toml").read_text(encoding="utf-8")
    case = porex.load_case(ROOT / "cases/lab_column.toml")
    rates = case.flow.rate.values[0] * 6e7 * np.random.default_rng(0).normal(1, 0.01, rows)
    table = np.column_stack([np.linspace(0, case.run.duration, rows), rates])
    with tempfile.TemporaryDirectory() as folder:
        constant, logged, log = (Path(folder, name) for name in ("constant.toml", "logged.toml", "log.csv"))
        np.savetxt(log, table, ["%.7g", "%.4g"], ",", header="time [s],rate [mL/min]", comments="")
        constant.write_text(text, encoding="utf-8")
        text, found = re.subn(r"(?<=\[flow\]\n)rate = .*", 'rate = { file = "log.csv" }', text)
        assert found == 1
        logged.write_text(text, encoding="utf-8")
        read = min(in_process(reading, str(constant), str(logged)) for _ in range(repeats))
        yield Row(f"{rows:,} rows, reading, s", read)
        ours, steady = alternating([partial(porex_run, path) for path in (logged, constant)], repeats)
    label = f"{rows:,} rows, whole command less reading, s"
    yield Row(label, ours.seconds - read, steady.seconds, "a constant flow", most=2)


if __name__ == "__main__":
    harness.main(tolerance, speed, carbon_fit, long_table)
