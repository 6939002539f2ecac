"""Against values that other codes gave. `make bench BENCH=sorbents` runs CADET and PHREEQC themselves."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from porex_fipy import load_case, simulate

ROOT = Path(__file__).parent.parent.parent
CASES = runpy.run_path(str(ROOT / "benchmarks/sorbent_cases.py"))
pytestmark = pytest.mark.filterwarnings("error::porex_fipy.AccuracyWarning")

# Seconds, and each solute's outlet in mol/m³. From CADET 5.1.1 by benchmarks/column_cadet.py, with 16
# elements along the bed and 4 in a grain. Half as many change it by less than 0.05 % of the peak.
CADET = {
    "pore diffusion": (
        [1750.0, 2125.0, 2375.0, 2562.5, 2750.0, 3000.0, 3250.0, 3500.0],
        [[0.0046, 0.0514, 0.1926, 0.38, 0.5865, 0.8158, 0.9549, 0.9966]],
    ),
    "pore and surface diffusion": (
        [2125.0, 2375.0, 2500.0, 2625.0, 2687.5, 2812.5, 3000.0, 3250.0],
        [[0.0009, 0.0296, 0.1461, 0.4253, 0.5684, 0.7865, 0.9546, 0.998]],
    ),
    "two rivals in pores": (
        [600.0, 700.0, 800.0, 1200.0, 1800.0, 2200.0, 2600.0, 3000.0],
        [
            [0.0, 0.0001, 0.0007, 0.0169, 0.2065, 0.5406, 0.855, 0.9786],
            [0.0519, 0.4408, 1.6424, 2.5127, 2.4107, 2.2339, 2.0722, 2.0105],
        ],
    ),
}

# Pore volumes, and Na, K and Ca in mol/m³. From the phreeqc package 1.1.1 by benchmarks/sorbents_phreeqc.py,
# with 160 cells. Half as many change it by up to 2.2 % of the peak, at the foot of the calcium front.
PORE_VOLUMES = [0.5, 1.0, 1.3, 1.5, 1.6, 1.7, 1.8, 2.0, 2.5, 3.0]
PHREEQC = [
    [0.1, 0.09578, 0.07334, 0.05118, 0.04075, 0.03104, 0.0204, 0.01041, 0.00218, 0.00048],
    [0.02, 0.02422, 0.04666, 0.06882, 0.07925, 0.08873, 0.04294, 0.01859, 0.00344, 0.00073],
    [0.0, 0.0, 0.0, 0.0, 0.0, 0.00012, 0.02833, 0.0455, 0.05719, 0.05939],
]


def misses(curves, expected):
    return np.abs(np.subtract(curves, expected)).max(1) / np.max(expected, 1)


@pytest.mark.parametrize("name", CADET)
def test_pore_diffusion_with_a_langmuir_isotherm_meets_cadet(name):
    (times, expected), result = CADET[name], simulate(CASES["porous_case"](CASES["POROUS"][name]))
    assert misses([result.concentration(solute, times) for solute in result.outlet], expected).max() < 0.005


def test_calcium_flushes_an_exchanger_as_in_phreeqc():
    result = simulate(load_case(ROOT / "cases/ion_exchange.toml"))
    assert misses(CASES["exchange_outlet"](result, PORE_VOLUMES), PHREEQC).max() < 0.02


def test_three_solvents_on_carbon_break_through_as_in_psdm():
    result = simulate(load_case(ROOT / "cases/three_solvents.toml"))
    for name, expected in CASES["PSDM"].items():
        assert CASES["psdm_figures"](result, name) == pytest.approx(expected, rel=0.02), name
