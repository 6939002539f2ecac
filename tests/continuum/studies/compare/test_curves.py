import json

import numpy as np
import pytest

from porex_fipy import Case, InputError, compare, exact, fit_dispersion, simulate, write_results

TIME = np.linspace(0, 60, 1201)


def pulse(time):
    """A gamma density of shape 3 and scale 2: its peak is at 4, its mean 6 and its variance 12."""
    return time**2 * np.exp(-time / 2) / 16


def outlet(values, time=TIME, name="dye [mg/L]"):
    return {"time [s]": time, name: values}


def test_norms_peak_and_moments_are_those_of_the_formulas(folder, porex, tmp_path):
    runs = folder(outlet(pulse(TIME))), folder(outlet(1.1 * pulse(TIME)))
    status, printed, _ = porex("compare", *runs, "--out", "c")
    figures = json.loads((tmp_path / "c" / "compare.json").read_text())
    (section,), peak = figures["sections"], np.exp(-2)
    rms = 0.1 * np.sqrt(24 / 256 / 60)
    assert status == 0 and f"{rms / peak:.2%}" in printed and (tmp_path / "c" / "compare.png").is_file()
    assert figures["rms_over_peak"] == pytest.approx(rms / peak, rel=1e-4)
    assert [section[key] for key in ("rms", "largest", "bias", "mean_absolute")] == pytest.approx(
        [rms, 0.1 * peak, 0.1 / 60, 0.1 / 60], rel=1e-4
    )
    moments = {"peak_time": 4, "mean_time": 6, "variance": 12, "skewness": 2 / np.sqrt(3)}
    assert section["a"] == pytest.approx(moments | {"peak": peak, "area": 1}, rel=1e-4)
    assert section["b"] == pytest.approx(moments | {"peak": 1.1 * peak, "area": 1.1}, rel=1e-4)


def test_units_times_and_letter_case_are_aligned(folder):
    coarse = np.linspace(0, 90, 46)
    a = folder(outlet(pulse(TIME)), outlet(pulse(2 * TIME), name="dye at x=0.25 m [mg/L]"))
    b = folder(
        {"time [min]": coarse / 60, "volume [mL]": coarse, "Dye [g/L]": pulse(coarse) / 1e3},
        {"time [min]": coarse / 60, "Dye at x=250 mm [g/L]": pulse(2 * coarse) / 1e3},
    )
    for comparison in (compare(a, b), compare(b, a)):
        assert [section.position for section in comparison.sections] == [0.25, 1]
        assert comparison.rms_over_peak < 1e-9
        assert "goes on for longer" in str(comparison)


def test_the_worst_section_counts_but_not_one_that_is_still_empty(folder):
    def run(factor, noise):
        curves = {"dye at x=0.5 m [mg/L]": factor + 0 * TIME, "dye at x=0.7 m [mg/L]": 1 + 0 * TIME}
        return folder(outlet(noise + 0 * TIME), {"time [s]": TIME} | curves)

    assert compare(run(2, 1e-200), run(2.2, 1e-30)).rms_over_peak == pytest.approx(0.1)
    assert compare(run(2, 0), run(2, 0.5)).rms_over_peak == pytest.approx(1)
    assert compare(folder(outlet(0 * TIME)), folder(outlet(0 * TIME))).rms_over_peak == 0


def test_the_outlet_of_a_short_bed_meets_a_section_of_a_long_one(folder):
    short = folder(outlet(pulse(TIME)), length=0.5)
    long = folder(outlet(0 * TIME), outlet(pulse(TIME), name="dye at x=50 cm [mg/L]"))
    assert compare(short, long).rms_over_peak == 0
    assert compare(short, long, outlets=True).rms_over_peak > 0.1


@pytest.mark.parametrize("name", ["=sum", "vitamin B12 (total)", "α-acid, iso", "a at x=1 m", "_$x$"])
def test_any_name_of_a_solute_survives_the_files(name, folder):
    run = folder(outlet(TIME, name=f"{name} [mg/L]"), outlet(TIME, name=f"{name} at x=0.5 m [mg/L]"))
    assert [section.solute for section in compare(run, run).sections] == [name, name]


def test_a_table_that_a_spreadsheet_saved_again_gives_the_same(folder):
    a, b = folder(outlet(pulse(TIME))), folder(outlet(pulse(TIME)))
    text = (b / "outlet.csv").read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    text = text.replace("\r\n", ";Remarks\r\n", 1)
    (b / "outlet.csv").write_bytes(text.encode("utf-16"))
    assert compare(a, b).rms_over_peak == 0


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"outlet": outlet(TIME, name="salt [mg/L]")}, "no solute in common"),
        ({"outlet": outlet(TIME, name="dye [mol/L]")}, "cannot be converted"),
        ({"outlet": outlet(TIME, TIME + 2)}, "no time in common"),
        ({"length": 2}, "no section in common"),
        ({"format_version": 99}, "Upgrade porex"),
        ({"format_version": None}, "no format_version"),
        ({"solutes": {}}, "has no solute"),
        ({"outlet": outlet([0, np.nan, 1], [0, 1, 2])}, "row 3"),
        ({"outlet": outlet([0, 1, 1], [0, 2, 1])}, "times must rise"),
        ({"outlet": outlet(TIME, name="dye")}, "no column of concentrations"),
        ({"sections": outlet(TIME, name="dye half way [mg/L]")}, "is not like"),
    ],
)
def test_what_cannot_be_compared_is_explained_and_nothing_is_lost(other, message, folder, porex, tmp_path):
    earlier = tmp_path / "out" / "compare" / "compare.json"
    earlier.parent.mkdir(parents=True)
    earlier.write_text("{}")
    faulty = folder(**other)
    status, _, errors = porex("compare", folder(), faulty)
    assert status == 2 and message in errors and faulty.name in errors
    assert earlier.read_text() == "{}"


def test_notes_tell_of_a_diverged_run_and_of_sections_that_differ_by_definition(folder):
    sections = outlet(TIME, name="dye at x=0.5 m [mg/L]")
    slow = folder(None, sections, solver="pore-scale", solutes={"dye": {"peclet": 5}}, diverged="at step 9")
    report = str(compare(slow, folder()))
    assert "at step 9" in report and "diffusive flux" in report and "no match" in report


def test_missing_and_damaged_files_are_named(folder, porex):
    good, cut, bare = folder(), folder(), folder()
    (cut / "summary.json").write_text('{"format_version": 1,\n')
    (bare / "outlet.csv").unlink()
    for arguments, message in [
        (["nowhere"], "no such folder"),
        ([good / "outlet.csv"], "it is a file"),
        ([good.parent], "no summary.json"),
        ([cut], "summary.json, line 2"),
        ([bare], "outlet.csv: no such file"),
        ([good, "--slabs", "4"], "fields.pvd"),
        ([good, "--slabs", "0"], "slabs must be"),
    ]:
        status, _, errors = porex("compare", good, *arguments)
        assert status == 2 and message in errors


def test_two_real_runs_differ_as_their_exact_solutions_do(unit_column, porex, tmp_path, monkeypatch):
    results = {}
    for rate in (0.4, 0.8):
        solute = {"unit": "mg/L", "pools": {"grains": {"rate": rate, "initial": "1 mg/L"}}}
        results[rate] = simulate(unit_column(solute, 6, "dry", sections=[0.5], frames=3))
        with monkeypatch.context() as patch:  # only the comparison's plots are new here
            patch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
            write_results(results[rate], tmp_path / str(rate))
    assert porex("compare", "0.4", "0.8", "--slabs", "4", "--out", "0.8")[0] == 0
    figures = json.loads((tmp_path / "0.8" / "compare.json").read_text())
    assert (tmp_path / "0.8" / "outlet.csv").is_file() and len(figures["profiles"]) == 3

    def both(x, time):
        return [exact.plug_flow(x, time, darcy_flux=0.4, porosity=0.4, rate=k, initial=1) for k in results]

    for section in figures["sections"]:
        slow, fast = both(section["position"], np.linspace(0, 6, 6001))
        assert section["rms"] == pytest.approx(np.sqrt(np.mean((fast - slow) ** 2)), rel=0.02)
    slow, fast = (curve.reshape(4, -1).mean(1) for curve in both(np.linspace(0, 1, 4000), 4))
    assert figures["profiles"][1]["rms"] == pytest.approx(np.sqrt(np.mean((fast - slow) ** 2)), rel=0.02)
    assert compare(*results.values()).rms_over_peak == pytest.approx(figures["rms_over_peak"])


def test_the_dispersion_of_an_exact_breakthrough_is_found(folder, unit_column):
    time = np.linspace(0, 2, 13)
    curve = exact.breakthrough(time, length=1, darcy_flux=0.4, porosity=0.4, dispersion=0.05)
    reference = folder(outlet(curve, time, "a [kg/m^3]"))
    case = unit_column({"inlet": 1, "dispersion": 0.002}, 2)
    assert fit_dispersion(case, reference) == pytest.approx(0.05, rel=0.02)
    with pytest.raises(InputError, match="is zero"):
        fit_dispersion(Case(**dict(case) | {"solutes": {"a": {"inlet": 1}}}), reference)
