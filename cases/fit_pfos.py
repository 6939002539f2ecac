"""PFOS through carbon-amended sand (Zheng et al.): one parameter set for three flow rates.

python cases/fit_pfos.py DATA_FOLDER [OUT]
"""

import sys
from pathlib import Path

import numpy as np

from porex_fipy import Case, fit, write_fit

PULSE_DAYS = {12: 0.1111, 24: 0.0556, 36: 0.0370}  # by flow rate in mL/h
# The tail lies three decades below the peak, and counts only if errors grow with the value.
ERRORS = ["20 %", "0.002"]
POOLS = "solutes.pfos.pools"
KEYS = [
    f"{POOLS}.instant.partition",
    f"{POOLS}.slow.partition",
    f"{POOLS}.slow.rate",
    "solutes.pfos.dispersivity",
]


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


def main(folder: Path, out: Path) -> None:
    cases = {f"{flow} mL per h": column(folder, flow) for flow in PULSE_DAYS}
    shared = fit(cases, vary=KEYS, error=ERRORS, restarts=0)
    print(shared, end="\n\n")
    for series in shared.comparisons:
        tail = series.end > 3 * 24 * PULSE_DAYS[int(series.experiment.split()[0])]
        ratios = np.log(series.fitted[tail] / series.measured[tail])
        print(
            f"{series.experiment}: R² {explained(series.measured, series.fitted):.3f}, "
            f"RMS {np.sqrt(np.mean((series.measured - series.fitted) ** 2)):.3f} C/C0, "
            f"tail within a factor of {np.exp(np.median(np.abs(ratios))):.1f} (median)"
        )
    write_fit(shared, out)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else "out/pfos"))
