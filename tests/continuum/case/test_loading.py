import pickle

import numpy as np
import pint
import pytest

from porex_fipy import Bed, Case, Flow, InputError, Pool, Run, Solute, load_case, simulate
from porex_fipy.files.units import to_si

CLEAN = """[bed]
length = "9000 um"
diameter = "2 cm"
porosity = 0.4
[flow]
darcy_flux = "1 mm/s"
start = "dry"
[solutes.tea]
unit = "mg/L"
dispersion = "1e-7 m^2/s"
[solutes.tea.pools.leaves]
rate = "0.1 1/s"
mass = "5 mg"
[run]
duration = "20 s"
"""
TYPED = CLEAN.replace("um", "µm").replace("m^2", "m²")


def outcome(tmp_path, contents):
    (tmp_path / "case.toml").write_bytes(contents)
    return simulate(load_case(tmp_path / "case.toml").changed({"run.cells": 8, "run.tolerance": 0.5})).outlet[
        "tea"
    ]


@pytest.mark.parametrize(
    "contents",
    [
        *(
            TYPED.replace("\n", "\r\n").encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        TYPED.replace("µ", "μ").replace("2 cm", "2\u00a0cm").replace("1/s", "s⁻¹").encode(),
        CLEAN.replace("[bed]", "[Bed]").replace("darcy_flux", "Darcy-Flux").replace("dry", "DRY").encode(),
        CLEAN.replace("0.4", '"40 %"')
        .replace("0.1 1/s", "0,1 /s")
        .replace("m^2", "m2")
        .replace("mg/L", "MG/L")
        .encode(),
    ],
    ids=["BOM", "UTF-16", "UTF-16 without a mark", "code page", "pasted", "letter case", "spellings"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, contents):
    assert outcome(tmp_path, contents) == pytest.approx(outcome(tmp_path, CLEAN.encode()), rel=1e-9)


@pytest.mark.parametrize(
    ("typed", "like", "value"),
    [
        ("0.3 mPa·s", "Pa*s", 3e-4),
        ("100 mD", "m^2", 9.869233e-14),
        ("2 mg L-1", "kg/m^3", 2e-3),
        ("38.5 cm/d", "m/s", 0.385 / 86400),
        ("1 ML/MIN", "m^3/s", 1e-6 / 60),
        (pint.Quantity(3, "cm^2"), "m^2", 3e-4),
        (np.float32(2), "m", 2),
    ],
)
def test_quantities(typed, like, value):
    assert to_si(typed, like) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    "typed", ["cm", "1 000 m", "1 m^9^9^9", "inf m", "1e999 m", "1.2.3 m", "2 furlongs/s", True, [1]]
)
def test_what_is_no_length_is_refused(typed):
    with pytest.raises(InputError):
        to_si(typed, "m")


@pytest.fixture
def case():
    return Case(
        bed=Bed(length="1 cm", area=2e-4, porosity=0.5, permeability="1e-14 m^2"),
        flow=Flow(pressure_drop="9 bar", viscosity="0.3 mPa*s"),
        solutes={
            "a.b": Solute(pools={"p": Pool(rate="instant", mass="1 mg"), "q": Pool(rate=1)}, dispersion=1e-5)
        },
        run=Run(duration=1),
    )


def test_darcys_law_sets_the_flow(case):
    assert simulate(case).volume[-1] == pytest.approx(1e-14 * 2e-4 * 9e5 / (3e-4 * 0.01))


def test_pools_share_the_grains_and_the_unit_follows_the_mass(case):
    assert case.solutes["a.b"].unit == "mg/L"
    assert simulate(case).fields["a.b.p"][0] == pytest.approx(1e-6 / (0.25 * 2e-6))


def test_changed_makes_a_checked_copy(case):
    other = pickle.loads(pickle.dumps(case)).changed(
        {"solutes.a.b.pools.q.rate": "6 1/min", "bed.area": None, "bed.diameter": 1}
    )
    assert (other.solutes["a.b"].pools["q"].rate, case.solutes["a.b"].pools["q"].rate) == pytest.approx(
        (0.1, 1)
    )
    with pytest.raises(InputError, match=r"bed\.porosity: must lie between"):
        case.changed({"bed.porosity": 2})
    with pytest.raises(InputError, match='Did you mean "solutes"'):
        case.changed({"solute.a.b.dispersion": 2})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "one of these keys is needed: rate"),
        ({"rate": 1, "transfer_coefficient": 1}, "contradict"),
        ({"transfer_coefficient": 1}, "needs surface"),
        ({"rate": float("inf")}, "finite"),
        ({"diffusivity": 1}, "size of the grains"),
        ({"rate": 1, "capacity": 1}, 'belongs to isotherm = "langmuir"'),
        ({"rate": 1, "isotherm": "langmuir", "partition": 1}, "needs capacity"),
        ({"rate": 1, "isotherm": "freundlich", "partition": 1}, "needs exponent"),
        ({"rate": 1, "sizes": [[1, 0.5], [2, 1]]}, "add up to 1.5"),
        ({"rate_law": "absent.py:law"}, "no such file"),
    ],
)
def test_a_pool_names_what_it_lacks(keys, message):
    with pytest.raises(InputError, match=message):
        Pool(**keys)


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    assert outcome(tmp_path, b"# caf\xe9\n" + TYPED.encode()) == pytest.approx(
        outcome(tmp_path, CLEAN.encode())
    )


@pytest.mark.parametrize(
    ("title", "code"), [("Экстракция кофеина из молотого кофе", "cp1251"), ("Café crème", "cp1252")]
)
def test_a_title_in_a_windows_code_page(tmp_path, title, code):
    (tmp_path / "case.toml").write_bytes(f'title = "{title}"\n{CLEAN}'.encode(code))
    assert load_case(tmp_path / "case.toml").title == title
