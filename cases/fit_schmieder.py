"""The espresso shots of Schmieder et al. (Foods 12, 2871): fit three settings, and predict the other twelve.

python cases/fit_schmieder.py DATA_FOLDER [SOLUTE ...]
"""

import csv
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

from porex_fipy import AccuracyWarning, Case, Fit, fit, read_measurements, simulate

SOLUTES = {"caffeine": "caffeine", "trigonelline": "trigonelline", "5cqa": "5-CQA"}  # and the authors' names
KEYS = [
    "pools.fast.mass",
    "pools.slow.mass",
    "pools.slow.rate",
    "pools.fast.rate",
    "pools.slow.flow_exponent",
]
ERROR = "10 %"  # the last vials hold a small share of the first, and count as much
FITTED = (1, 2, 7)  # 1, 3 and 2 mL/s, all at the middle grind and temperature


def read_rows(folder: Path, name: str) -> list[dict[str, str]]:
    with (folder / "coffee" / f"schmieder2023_{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def shot(folder: Path, solute: str, setting: int, flow: float) -> Case:
    """The bed's size and porosity are not published: these are usual for 20 g in a 58 mm basket."""
    flowing = {
        "flow_exponent": 0.6,
        "reference_flux": "0.75 mm/s",
    }  # a film's exponent, and the flux of 2 mL/s
    pools = {
        "fast": {"rate": "0.1 1/s", "mass": "120 mg", **flowing},
        "slow": {"rate": "0.02 1/s", "mass": "60 mg", **flowing},
    }
    return Case(
        bed={"length": "14 mm", "diameter": "58 mm", "porosity": 0.3},
        flow={"rate": f"{flow} mL/s", "start": "dry"},
        solutes={solute: {"unit": "g/L", "pools": pools}},
        run={"stop_volume": "70 mL"},
        measurements={
            "file": folder / "coffee" / "schmieder2023_fractions.csv",
            "columns": {"volume": "mass_accumulated_g", "volume_size": "mass_fraction_g"},
            "density": "1 g/mL",
            "where": {"exp": setting},
        },
    )


def predict(case: Case, fitted: Fit) -> np.ndarray:
    """Rows of vial midpoints in g, and of measured and predicted mg/g."""
    case = case.changed({key: f"{e.value} {e.unit}" for key, e in fitted.parameters.items()})
    (vials,) = read_measurements(case.measurements[0], dict.fromkeys(case.solutes, "g/L"))
    # Vial averages need a far coarser grid than the first drops, of which `simulate` would warn.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        result = simulate(case.changed({"run.cells": 128}))
    predicted = result.average(vials.solute, vials.start, vials.end)
    return np.array([(vials.start + vials.end) / 2e-6, vials.value, predicted])


def exponential(mass: np.ndarray, first: float, length: float) -> np.ndarray:
    return first * np.exp(-mass / length)


def compare(folder: Path, solute: str) -> dict[str, tuple[float, float]]:
    """Each model's RMS error in mg/g, and mean relative error, on the settings that were not fitted."""
    flows = {int(float(row["exp"])): float(row["flow_set_ml_s"]) for row in read_rows(folder, "fractions")}
    cases = {setting: shot(folder, solute, setting, flow) for setting, flow in flows.items()}
    keys = [f"solutes.{solute}.{key}" for key in KEYS]
    fitted = fit(
        {f"setting {setting}": cases[setting] for setting in FITTED}, vary=keys, error=ERROR, restarts=0
    )
    print(fitted)

    seen = np.hstack([[(series.start + series.end) / 2, series.measured] for series in fitted.comparisons])
    pooled, _ = curve_fit(exponential, *seen, p0=(10, 20))
    published = {
        int(row["exp"]): (float(row["c0"]), float(row["lambda_g"]))
        for row in read_rows(folder, "published_fits")
        if row["component"] == SOLUTES[solute]
    }
    rows = []
    for setting in sorted(set(flows) - set(FITTED)):
        mass, measured, model = predict(cases[setting], fitted)
        rows.append([measured, model, exponential(mass, *pooled), exponential(mass, *published[setting])])
    measured, *models = np.hstack(rows)
    names = ["porex, predicted", "exponential, predicted", "exponential, published for each setting"]
    return {
        name: (np.sqrt(np.mean((model - measured) ** 2)), np.mean(np.abs(model / measured - 1)))
        for name, model in zip(names, models, strict=True)
    }


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[2:] or SOLUTES:
        for model, (rms, relative) in compare(Path(sys.argv[1]), name).items():
            print(f"{name}: {model}: RMS {rms:.3f} mg/g, mean relative error {relative:.1%}")
