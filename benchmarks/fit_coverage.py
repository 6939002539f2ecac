"""How often the 95 % intervals of `fit` hold the truth, on seeded noise added to an exact solution."""

import tempfile
from pathlib import Path

import harness
import numpy as np
from harness import Row

from porex_fipy import Case, exact, fit

POOL = "solutes.caffeine.pools.grains"
TRUTH = {f"{POOL}.rate": 0.05, f"{POOL}.initial": 70.0}
TIMES = np.linspace(2, 30, 10)
NOISE = 0.04  # of the highest sample

CASE = Case(
    bed={"length": 0.01, "area": 2e-4, "porosity": 0.5},
    flow={"darcy_flux": 5e-3, "start": "dry"},
    solutes={"caffeine": {"pools": {"grains": {"rate": 0.06, "initial": 60}}}},
    run={"duration": 30},
)


def coverage(fits: int, stated_errors: bool, seed: int) -> dict[str, float]:
    """For each key, and for the band at the samples, the share of intervals that hold the truth."""
    clean = exact.plug_flow(0.01, TIMES, darcy_flux=5e-3, porosity=0.5, rate=0.05, initial=70.0)
    errors = NOISE * (clean + clean.min() if stated_errors else np.full(len(TIMES), clean.max()))
    random, hits = np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "samples.csv")
        for _ in range(fits):
            columns = [TIMES, random.normal(clean, errors), errors][: 2 + stated_errors]
            headings = ",".join(["time [s]", "caffeine [kg/m^3]", "error [kg/m^3]"][: len(columns)])
            np.savetxt(table, np.transpose(columns), delimiter=",", header=headings, comments="")
            fitted = fit(CASE, table, vary=list(TRUTH))
            (series,) = fitted.comparisons
            inside = [e.interval[0] < TRUTH[key] < e.interval[1] for key, e in fitted.parameters.items()]
            band = np.interp(TIMES, series.curve_axis, series.band)
            hits.append([*inside, np.mean(np.abs(series.fitted - clean) < band)])
    return dict(zip(["rate", "initial", "band"], np.mean(hits, axis=0), strict=True))


def intervals(fits=600):
    for seed, stated in enumerate((False, True)):
        for name, share in coverage(fits, stated, seed).items():
            case = f"{name}, {'with' if stated else 'without'} stated errors, % of {fits} fits"
            yield Row(case, 100 * share, 95, "nominal")
    yield Row("one standard deviation of a share by chance, %", 100 * np.sqrt(0.95 * 0.05 / fits))


if __name__ == "__main__":
    harness.main(intervals)
