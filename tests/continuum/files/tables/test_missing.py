"""Codes for a missing value are never taken for readings, and readings are not taken for codes."""

import numpy as np
import pytest
from pytest import approx

from porex_fipy import Pool, Solute
from porex_fipy.errors import InputError

CODES = "-9999 -999 9999 -99.9 -99 999 99999 -9999.99 -999.25 -999.900024 -32768 -6999 1e30 -1e30 9.97e36"
CODES += " 9.96921E+36 -3.4028235e38 1e20 -1 -9 -500"
FRONT = [0.02, -0.03, 0.17, 0.66, 1.23, 1.68, 1.93, 1.99]


def table(values, heading="dye [g/L]"):
    return f"time [s],{heading}\n" + "".join(f"{row},{value}\n" for row, value in enumerate(values))


@pytest.mark.parametrize("code", CODES.split())
@pytest.mark.parametrize("place", [0, 4, 8])
def test_code_is_named_and_can_be_left_out(read, code, place):
    contents = table([*FRONT[:place], code, *FRONT[place:]])
    with pytest.raises(InputError, match=rf'row {place + 2}, column "dye.*missing value.*--missing'):
        read(contents)
    assert read(contents, missing=code).value == approx(FRONT)
    assert read(contents, missing="none").value[place] == approx(float(code))


@pytest.mark.parametrize(
    ("values", "heading"),
    [
        ([0, 2e5, -9999, 9e5, 1e6], "dye [g/L]"),
        ([100, 2e4, 3e4, 9999, 5e4, 5.1e4, 5.2e4, 5.3e4], "dye [g/L]"),
        ([0, 0, -9999, -999], "dye [g/L]"),
        ([-9999, -9999], "dye [g/L]"),
        ([-3, -2, -99.9, -2], "log10(C/C0)"),
        ([99.9, 80, -999, 20], "removal [%]"),
        (["1 ± 0.1", "-9999 ± 0.1"], "dye [g/L]"),
        (["1,0.1", "1,9999", "2,0.1"], "dye [g/L],sd"),
    ],
)
def test_code_is_found_in_any_kind_of_column(read, values, heading):
    with pytest.raises(InputError, match="missing value"):
        read(table(values, heading))


@pytest.mark.parametrize(
    ("values", "heading"),
    [
        (FRONT, "dye [g/L]"),
        ([0.01, -0.03, 0.02, -0.01, 0.0], "dye [g/L]"),
        ([-1.06, -1.0, -1.05, 3.2, 31.5], "dye [g/L]"),
        ([0, -1, 0, 1, 0, 2], "dye [g/L]"),
        ([0, 500, 999, 1200], "dye [g/L]"),
        ([0, 400, 999, 600, 100], "dye [g/L]"),
        ([0, 300, 9999, 40000], "dye [g/L]"),
        ([-60, 80, -99, 5000, 9000], "dye [g/L]"),
        ([0, 1e7, 0, 1e5, 0, 1e3, 0], "dye [g/L]"),
        ([0, 99.9, 99.9, 0], "dye [g/L]"),
        ([1e19, 1e20, 1e21], "dye [g/L]"),
        ([-1, -0.05, -0.01, 0.01], "log10(C/C0)"),
        ([99.99, 99.9, 5, 2, 1], "removal [%]"),
    ],
)
def test_readings_are_kept(read, values, heading):
    assert len(read(table(values, heading)).value) == len(values)


def test_long_noisy_logs_pass_through_every_code(read):
    random = np.random.default_rng(0)
    values = np.round(np.linspace(0, 40, 4000) ** 2 + random.normal(0, 60, 4000))
    assert {-99, 99, 999} & set(values)
    assert read(table(values)).value == approx(values)


def test_one_code_does_not_excuse_another(read):
    contents = table([*FRONT, -999, "no sample", "-9999.0"])
    with pytest.raises(InputError, match="row 10"):
        read(contents, missing=[-9999, "No Sample"])
    assert read(contents, missing=[-9999, -999, "no sample"]).value == approx(FRONT)


@pytest.mark.parametrize("code", [-9999, 9999, 1e30])
def test_code_among_times(read, code):
    with pytest.raises(InputError, match=r'row 3, column "time.*missing value'):
        read(f"time [s],dye [g/L]\n0,1\n{code},2\n20,3\n30,3\n", time_zero="first")


def test_last_time_may_be_far_out(saved):
    inlet = Solute(inlet={"file": saved("time [s],feed [g/L]\n0,1\n10,2\n9999,2\n")}).inlet
    assert inlet.times == approx([0, 10, 9999])


@pytest.mark.parametrize("code", [-9999, 9999, 9.97e36, -0.7])
def test_code_in_a_schedule(saved, code):
    file = saved(table([1, 2, code, 4], "feed [g/L]"))
    with pytest.raises(InputError, match=r'row 4, column "feed.*[Gg]ive missing = "') as refusal:
        Solute(inlet={"file": file})
    assert "--" not in str(refusal.value).replace(str(file), "")  # flags do not reach a schedule
    assert Solute(inlet={"file": file, "missing": code}).inlet.at(2) == approx(3)


def test_noise_below_zero_in_a_schedule_counts_as_zero(saved):
    assert Solute(inlet={"file": saved(table([-0.01, 2], "feed [g/L]"))}).inlet.values == approx([0, 2])


@pytest.mark.parametrize("row", ["{},0", "0.3,{}"])
@pytest.mark.parametrize("code", [-9999, 9999, 1e30, -1])
def test_code_among_sizes(saved, row, code):
    file = saved(f"radius [mm],share [%]\n0.1,25\n{row.format(code)}\n0.5,75\n")
    with pytest.raises(InputError, match=r'row 3, column.*missing = "'):
        Pool(rate=1, sizes={"file": file})
    sizes = Pool(rate=1, sizes={"file": file, "missing": code}).sizes
    assert [*sizes.radii, *sizes.shares] == approx([1e-4, 5e-4, 0.25, 0.75])


@pytest.mark.parametrize("heading", ["Number %", "% passing"])
def test_shares_of_another_kind_are_refused(saved, heading):
    with pytest.raises(InputError, match="own share of the volume"):
        Pool(rate=1, sizes={"file": saved(f"radius [mm],{heading}\n0.1,2\n0.5,100\n")})


@pytest.mark.parametrize("values", [[999, 300, 100, 30], [30, 100, 300, 999], [0, 0, -0.1, 0.01, 0.02]])
def test_a_steep_end_or_a_dip_of_the_blank_is_no_code(read, values):
    rows = "".join(f"{time},{value}\n" for time, value in enumerate(values))
    assert list(read(f"time [s],dye [g/L]\n{rows}").value) == pytest.approx(values)
