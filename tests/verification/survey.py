"""`make verify`: judge many random columns, and count the outcomes. Fails if any is silently wrong."""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parent.parent))

from verification import columns, judging, judging_beds, random_beds
from verification.judging import Verdict

OUTCOMES = ("right", "warned", "refused", "undecided", "unfinished", "wrong", "crashed")
SEEDS = [*range(2300), *range(random_beds.FIRST_SEED, random_beds.FIRST_SEED + 600)]


def family(seed):
    """The modules that draw and judge the case of that seed."""
    return (columns, judging) if seed < random_beds.FIRST_SEED else (random_beds, judging_beds)


def kind_of(seed):
    kinds = family(seed)[0].KINDS
    return kinds[seed % len(kinds)]


def judged(seed, most_seconds):
    drawing, judge = family(seed)
    try:
        return seed, judge.judge(drawing.draw(seed), most_seconds)
    except Exception as error:
        return seed, Verdict("crashed", message=repr(error))


def report(verdicts):
    print(f"{'':10}", *(f"{outcome:>10}" for outcome in OUTCOMES))
    for kind in [*dict.fromkeys(map(kind_of, sorted(verdicts))), "all"]:
        counts = Counter(v.outcome for seed, v in verdicts.items() if kind in (kind_of(seed), "all"))
        print(f"{kind:10}", *(f"{counts[outcome]:10}" for outcome in OUTCOMES))
    errors = [verdict.error for verdict in verdicts.values() if verdict.outcome in ("right", "wrong")]
    seconds = [verdict.seconds for verdict in verdicts.values() if verdict.outcome != "crashed"]
    for name, values in {"Error over tolerance": errors, "Seconds in simulate": seconds}.items():
        median, high, most = np.percentile(values or [np.nan], [50, 95, 100])
        print(f"{name}: median {median:.2g}, 95th percentile {high:.2g}, largest {most:.3g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, help="how many of the seeds to take")
    parser.add_argument(
        "--first",
        type=int,
        help=f"the first of 600 seeds. Beds of sorbents start at {random_beds.FIRST_SEED}",
    )
    parser.add_argument(
        "--seconds", type=float, default=15, help="of CPU, after which a run is left unfinished"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="by default, one for each core")
    parser.add_argument("--log", type=Path, help="a file that gets each verdict, as a line of JSON")
    options = parser.parse_args()
    seeds, verdicts = SEEDS[: options.cases], {}
    if options.first is not None:
        seeds = range(options.first, options.first + (options.cases or 600))
    work = Parallel(options.jobs, batch_size=1, return_as="generator_unordered")
    for seed, verdict in work(delayed(judged)(seed, options.seconds) for seed in seeds):
        verdicts[seed] = verdict
        if verdict.outcome in ("wrong", "crashed"):
            print(f"Seed {seed}: {verdict}\n{family(seed)[0].draw(seed)}", flush=True)
        if options.log:
            with options.log.open("a") as log:
                print(json.dumps({"seed": seed} | verdict._asdict()), file=log)
    report(verdicts)
    return any(verdict.outcome in ("wrong", "crashed") for verdict in verdicts.values())


if __name__ == "__main__":
    sys.exit(main())
