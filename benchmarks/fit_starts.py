"""Whether `fit` finds the same minimum from every start that is ten times too high or too low.

python benchmarks/fit_starts.py DATA_FOLDER
"""

import sys
from itertools import product
from pathlib import Path

from porex_fipy import Case, fit, load_case

CASES = Path(__file__).parent.parent / "cases"


def corners(case: Case, keys: list[str]) -> None:
    best = fit(case, vary=keys)
    reached, runs = 0, []
    for factors in product((0.1, 10), repeat=len(keys)):
        estimates = zip(best.parameters.items(), factors, strict=True)
        found = fit(
            case, vary=keys, start={key: f"{e.value * factor} {e.unit}" for (key, e), factor in estimates}
        )
        reached += found.ssr < 1.01 * best.ssr
        runs += [numerics["runs"] for numerics in found.numerics.values()]
        print(f"  {factors}: sum of squares {found.ssr:.4g} after {runs[-1]} runs", flush=True)
    print(f"{case.title}: {reached} of {len(runs)} starts reach it, in {min(runs)} to {max(runs)} runs")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    pools = [f"solutes.caffeine.pools.{key}" for key in ("fast.rate", "slow.rate", "fast.mass")]
    corners(load_case(CASES / "espresso_two_pools.toml"), pools)
    boron = load_case(CASES / "boron.toml").changed(
        {"measurements": Path(sys.argv[1], "columns/boron.csv").resolve()}
    )
    corners(
        boron, [f"solutes.boron.{key}" for key in ("retardation", "pools.soil.partition", "pools.soil.rate")]
    )
