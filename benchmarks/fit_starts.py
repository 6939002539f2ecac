"""Whether `fit` finds the same minimum from every start that is ten times too high or too low."""

from itertools import product

import harness
from harness import ROOT, Row, data

from porex_fipy import Case, fit, load_case

CASES = ROOT / "cases"


def corners(name: str, case: Case, keys: list[str]):
    best = fit(case, vary=keys)
    reached, runs = 0, []
    for factors in product((0.1, 10), repeat=len(keys)):
        estimates = zip(best.parameters.items(), factors, strict=True)
        found = fit(
            case, vary=keys, start={key: f"{e.value * factor} {e.unit}" for (key, e), factor in estimates}
        )
        reached += found.ssr < 1.01 * best.ssr
        runs += [numerics["runs"] for numerics in found.numerics.values()]
        yield Row(f"{name} from {factors}, sum of squares", found.ssr, best.ssr, "from the case's values")
    yield Row(f"{name}, starts that reach the minimum", reached, len(runs), "all starts")
    yield Row(f"{name}, runs in a fit", f"{min(runs)} to {max(runs)}")


def espresso():
    keys = [f"solutes.caffeine.pools.{key}" for key in ("fast.rate", "slow.rate", "fast.mass")]
    yield from corners("espresso", load_case(CASES / "espresso_two_pools.toml"), keys)


def boron():
    case = load_case(CASES / "boron.toml").changed({"measurements": data("columns/boron.csv")})
    keys = [f"solutes.boron.{key}" for key in ("retardation", "pools.soil.partition", "pools.soil.rate")]
    yield from corners("boron", case, keys)


if __name__ == "__main__":
    harness.main(espresso, boron)
