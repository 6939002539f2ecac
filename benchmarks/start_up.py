"""The whole command beside the release's, and a first run, which compiles the kernels."""

import tempfile
from functools import partial

import harness
from commands import alternating, porex_run
from harness import ROOT, Row

ESPRESSO, BASKET = ROOT / "cases/espresso.toml", ROOT / "cases/basket.toml"
_MOST_MEGABYTES = 400  # for a column


def espresso(repeats=5):
    with harness.release_code() as release:
        ours, theirs = alternating([partial(porex_run, ESPRESSO, code) for code in (ROOT, release)], repeats)
    yield Row("espresso, whole command, s", ours.seconds, theirs.seconds, "the release", most=0.5)
    yield Row("espresso, peak memory, MB", ours.megabytes, most=_MOST_MEGABYTES)
    yield Row("espresso, peak memory, MB", ours.megabytes, theirs.megabytes, "the release")


def first_runs():
    for name, case, most in (("espresso", ESPRESSO, _MOST_MEGABYTES), ("basket on a mesh", BASKET, None)):
        with tempfile.TemporaryDirectory() as empty:
            first = porex_run(case, NUMBA_CACHE_DIR=empty)
        yield Row(f"{name}, first run, s", first.seconds, most=30)
        yield Row(f"{name}, first run, peak memory, MB", first.megabytes, most=most)


if __name__ == "__main__":
    harness.main(espresso, first_runs)
