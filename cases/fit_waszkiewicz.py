"""The espresso shots of Waszkiewicz et al. (doi:10.5281/zenodo.18046315): fit three pressures, predict four.

python cases/fit_waszkiewicz.py DATA_FOLDER
"""

import csv
import sys
from pathlib import Path

import numpy as np

from porex_fipy import Case, Fit, fit, simulate

FITTED, PREDICTED = (5, 9, 13), (6, 7, 8, 11)  # the machine's settings, in bar
KEYS = [
    *(f"bed.{key}" for key in ("permeability", "porosity", "compaction.pressure")),
    "solutes.tds.dispersivity",
    *(f"solutes.tds.pools.{key}" for key in ("fast.mass", "slow.mass", "slow.rate", "slow.blocking")),
]


def table(folder: Path) -> Path:
    return folder / "coffee" / "waszkiewicz2025_flow.csv"


def measured(folder: Path, setting: int) -> dict[str, np.ndarray]:
    with table(folder).open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if float(row["setting [bar]"]) == setting]
    return {heading: np.array([float(row[heading]) for row in rows]) for heading in rows[0]}


def shot(folder: Path, setting: int) -> Case:
    """The values of KEYS are round guesses. So small a partition lets the pools dissolve to the end."""
    pool = {"mass": "2 g", "partition": 0.03}
    return Case(
        bed={
            "length": "10 mm",
            "diameter": "56 mm",
            "porosity": 0.4,
            "permeability": "5e-15 m^2",
            "compaction": {"law": "whole_bed", "pressure": "10 bar"},
        },
        flow={
            "pressure_drop": f"{measured(folder, setting)['basket_pressure [bar]'][0]} bar",
            "temperature": "90 °C",
            "start": "dry",
            "front": "closed",
            "resistance": "wetted",
        },
        solutes={
            "tds": {
                "unit": "g/L",
                "dispersivity": "1 mm",
                "thickening": "6.2 mL/g",
                "solubility": "250 g/L",
                "pools": {
                    "fast": pool | {"rate": "instant"},
                    "slow": pool | {"rate": "0.02 1/s", "blocking": "5 mL/g"},
                },
            }
        },
        run={"duration": "100 s"},
        measurements={
            "file": table(folder),
            "where": {"setting": setting},
            # The errors are least where nothing drips yet, which would then count the most.
            "columns": {"cup_error": "none", "cup_rate_error": "none"},
        },
    )


def errors(folder: Path, fitted: Fit, settings: tuple[int, ...]) -> tuple[float, float]:
    """The RMS errors of the flow in g/s and of the cup in g."""
    values, misses = {key: f"{e.value} {e.unit}" for key, e in fitted.parameters.items()}, []
    for setting in settings:
        result, data = simulate(shot(folder, setting).changed(values)), measured(folder, setting)
        flow = np.interp(data["time [s]"], result.time, result.cup_rate) * 1e6
        misses.append(
            [flow - data["flow [g/s]"], result.volume_at(data["time [s]"]) * 1e6 - data["mass [g]"]]
        )
    flow, cup = np.sqrt(np.mean(np.hstack(misses) ** 2, axis=1))
    return flow, cup


def fit_shots(folder: Path) -> Fit:
    return fit({f"{setting} bar": shot(folder, setting) for setting in FITTED}, vary=KEYS, restarts=0)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(best := fit_shots(Path(sys.argv[1])), end="\n\n")
    for name, pressures in (("fitted", FITTED), ("predicted", PREDICTED)):
        print("{}: RMS {:.3f} g/s and {:.1f} g".format(name, *errors(Path(sys.argv[1]), best, pressures)))
