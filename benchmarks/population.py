"""A seeded population of users' columns: the time beside the release's, and the true error.

A line for each column goes to stderr.
"""

import resource

import harness
import numpy as np
from column_runs import Timing, run, warm_up
from harness import Row, in_release, note
from users_columns import draw

import porex_fipy as porex


def timings(first, cases, most_seconds, side):
    warm_up()
    taken = []
    for seed in range(first, first + cases):
        taken.append(run(porex.Case(**draw(seed)), most_seconds)[0])
        note(f"{side}, seed {seed}: {taken[-1]}")
    return taken


def speed(first=0, cases=150, most_seconds=30.0):
    ours = timings(first, cases, most_seconds, "porex")
    yield Row("peak memory, MB", harness.peak_megabytes(resource.getrusage(resource.RUSAGE_SELF)), most=400)
    theirs = [Timing(*own) for own in in_release(timings, first, cases, most_seconds, "the release")]
    for label, share, most in (("median", 50, 0.1), ("95th percentile", 95, 0.1), ("slowest", 100, None)):
        times = (np.percentile([own.seconds for own in side], share) for side in (ours, theirs))
        yield Row(f"{cases} columns, {label}, s", *times, "the release", most=most)
    for label, field in (("warn of a missed tolerance", "warned"), ("give no result", "fault")):
        counts = (sum(bool(getattr(own, field)) for own in side) for side in (ours, theirs))
        yield Row(f"columns that {label}", *counts, "the release")


def accuracy(first=0, cases=150, most_seconds=30.0):
    yield from _judged("columns", {seed: draw(seed) for seed in range(first, first + cases)}, most_seconds)


def sips(sips_cases=10, most_seconds=30.0):
    yield from _judged(
        "Sips columns", {seed: draw(seed, sips=True) for seed in range(sips_cases)}, most_seconds
    )


def _judged(label, columns, most_seconds):
    from column_errors import judge

    warm_up()
    taken, verdicts = [], []
    for seed, column in columns.items():
        timing, result = run(porex.Case(**column), most_seconds)
        verdict = result and judge(column, result, most_seconds)
        taken.append(timing)
        found = "NOT JUDGED"
        if verdict:
            verdicts.append(verdict)
            found = f"off by {verdict.error:.2g} at {verdict.time:.4g} s, against {verdict.reference}"
            found += f" that states {verdict.doubt:.2g}" * bool(verdict.doubt) + ", MISSES" * (
                verdict.error > 1
            )
        note(f"seed {seed}: {timing}; {found}")
    seconds, errors = [own.seconds for own in taken], [own.error for own in verdicts] or [np.nan]
    yield Row(f"{len(columns)} {label}, median, s", np.median(seconds))
    yield Row(f"{len(columns)} {label}, slowest, s", max(seconds))
    yield Row(f"{label}, median error over the tolerance", np.median(errors))
    yield Row(f"{label}, largest error over the tolerance", max(errors), most=1)
    yield Row(f"{label} off by more than the tolerance", sum(error > 1 for error in errors), most=0)
    yield Row(
        f"{label} that warn or give no result", sum(own.warned or bool(own.fault) for own in taken), most=0
    )
    yield Row(f"{label} judged by the Laplace solution", sum(own.reference == "Laplace" for own in verdicts))
    unsure = len(columns) - sum(own.doubt <= 0.25 for own in verdicts)
    yield Row(f"{label} with no reference within a quarter of the tolerance", unsure)


if __name__ == "__main__":
    harness.main(speed, accuracy, sips)  # speed first, since the references would count in its peak memory
