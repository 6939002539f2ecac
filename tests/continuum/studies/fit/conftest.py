import runpy

import numpy as np
import pytest

from porex_fipy import exact, load_case

SHOT = """\
# My own shot
[bed]
length = "1 cm"
area = "2 cm^2"
porosity = 0.5

[flow]
rate = "{flow} mL/s"
start = "dry"

[solutes.caffeine]
unit = "mg/L"

[solutes.caffeine.pools.grains]
rate = "2 1/min"  # a guess
mass = "50 mg"

[run]
duration = "30 s"
"""


@pytest.fixture
def exact_shot():
    """Solution A in mg/L, for a rate of 3 1/min and 70 mg."""

    def concentration(time, flow=1.0, depth=0.01, mass=70.0):
        return 1e3 * exact.plug_flow(
            depth, time, darcy_flux=flow * 5e-3, porosity=0.5, rate=0.05, initial=mass
        )

    return concentration


@pytest.fixture
def write_table(tmp_path):
    def write(headings, *columns, name="table.csv"):
        np.savetxt(tmp_path / name, np.transpose(columns), delimiter=",", header=headings, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def write_shot(tmp_path):
    def write(name="shot", flow=1.0, text=SHOT):
        (tmp_path / f"{name}.toml").write_text(text.replace("{flow}", str(flow)), encoding="utf-8")
        return tmp_path / f"{name}.toml"

    write.text = SHOT
    return write


@pytest.fixture
def shot(write_shot):
    return load_case(write_shot())


@pytest.fixture
def table(write_table, exact_shot):
    """Twelve samples with 20 mg/L of noise."""
    time = np.linspace(3, 28, 12)
    return write_table(
        "time [s],caffeine [mg/L]", time, np.random.default_rng(1).normal(exact_shot(time), 20)
    )


@pytest.fixture
def script(root):
    return lambda path: runpy.run_path(str(root / path))
