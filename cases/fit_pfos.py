"""PFOS through carbon-amended sand (Zheng et al.): one parameter set for three flow rates.

python cases/fit_pfos.py DATA_FOLDER [OUT]
"""

import sys
from pathlib import Path

import numpy as np

from porex_fipy import Case, Fit, fit, write_fit

PULSE_DAYS = {12: 0.1111, 24: 0.0556, 36: 0.0370}  # by flow rate in mL/h
# The tail lies three decades below the peak, and counts only if errors grow with the value.
ERRORS = ["20 %", "0.002"]
POOLS = "solutes.pfos.pools"
ONE_SITE = [f"{POOLS}.instant.partition", "solutes.pfos.dispersivity"]
TWO_SITES = [*ONE_SITE, f"{POOLS}.slow.partition", f"{POOLS}.slow.rate"]


def column(folder: Path, flow: int) -> Case:
    """Two-site Freundlich sorption, with the authors' exponent."""
    isotherm = {"isotherm": "freundlich", "exponent": 0.835}
    return Case(
        bed={"length": "7 cm", "area": "1.766 cm^2", "porosity": 0.33},
        flow={"rate": f"{flow} mL/h"},
        solutes={
            "pfos": {
                "unit": "mg/L",
                "dispersivity": "5 mm",
                "inlet": [["0 d", "0.2 mg/L"], [f"{PULSE_DAYS[flow]} d", "0 mg/L"]],
                "pools": {
                    "instant": {"rate": "instant", "partition": 2, **isotherm},
                    "slow": {"rate": "1 1/h", "partition": 100, **isotherm},
                },
            }
        },
        run={"duration": "121 h"},
        measurements={
            "file": folder / "columns" / "pfos.csv",
            "columns": {"pfos": "c_over_c0"},
            "where": {"flow_mL_h": flow},
        },
    )


def explained(measured: np.ndarray, fitted: np.ndarray) -> float:
    return 1 - np.sum((measured - fitted) ** 2) / np.sum((measured - measured.mean()) ** 2)


def report(shared: Fit) -> None:
    print(shared, end="\n\n")
    for series, days in zip(shared.comparisons, PULSE_DAYS.values(), strict=True):
        tail = series.end > 3 * 24 * days
        ratios = np.log(np.maximum(series.fitted[tail], 1e-12) / series.measured[tail])
        print(
            f"{series.experiment}: R² {explained(series.measured, series.fitted):.3f}, "
            f"tail within a factor of {np.exp(np.median(np.abs(ratios))):.2g} (median)",
            flush=True,
        )


def main(folder: Path, out: Path) -> None:
    cases = {f"{flow} mL per h": column(folder, flow) for flow in PULSE_DAYS}
    instant = {name: case.changed({f"{POOLS}.slow": None}) for name, case in cases.items()}
    studies = {"peak": (instant, ONE_SITE, []), "tail": (cases, TWO_SITES, ERRORS)}
    for name, (experiments, keys, errors) in studies.items():
        shared = fit(experiments, vary=keys, error=errors, restarts=0)
        report(shared)
        write_fit(shared, out / name)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else "out/pfos"))
