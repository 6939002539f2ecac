import json
import subprocess
import sys

import numpy as np
import pytest

from porex_fipy import Case, exact, fit, load_case, write_fit

POOL = "solutes.caffeine.pools.grains"
RATE, MASS = f"{POOL}.rate", f"{POOL}.mass"


def report(folder):
    return json.loads((folder / "fit.json").read_text(encoding="utf-8"))


def test_the_files_of_a_fit(porex, write_shot, table, tmp_path, monkeypatch):
    out, typed = tmp_path / "deep" / "out", "Solutes.caffeine.pools.grains.Rate"
    flags = "--vary", typed, "--vary", MASS, "--label", "=$a^$", "--out", out
    assert porex("fit", write_shot().name, table.name, *flags)[0] == 0

    figures = report(out)
    assert list(figures["parameters"]) == [typed, MASS]
    assert figures["parameters"][typed]["value"] == pytest.approx(3, rel=0.02)
    assert figures["parameters"][typed]["unit"] == "1/min"
    assert figures["files"] == ["band.csv", "fit.pdf", "fit.png", "fitted.toml", "residuals.csv"]
    residuals = np.loadtxt(out / "residuals.csv", delimiter=",", skiprows=1)[:, -1]
    assert residuals @ residuals == pytest.approx(figures["ssr"])
    text = (out / "fitted.toml").read_text(encoding="utf-8")
    assert "# My own shot" in text
    assert ' 1/min"  # a guess' in text

    monkeypatch.chdir(out)
    assert porex("run", "fitted.toml", "--out", "again")[0] == 0
    (agreement,) = json.loads((out / "again" / "summary.json").read_text(encoding="utf-8"))["measurements"]
    assert 1e3 * agreement["rms"] == pytest.approx(np.sqrt(figures["ssr"] / 12), rel=0.03)


def test_table_flags_and_two_experiments(porex, write_shot, exact_shot, tmp_path):
    rows = [
        f"{1 + time % 3 // 2};{time + 5};{exact_shot(time, flow, mass=mass) + 100:.3f}".replace(".", ",")
        for flow, mass in [(1, 60), (2, 80)]
        for time in range(3, 28, 4)
    ]
    files = []
    for flow, lines in [(1, rows[:7]), (2, rows[7:])]:
        (tmp_path / f"{flow}.txt").write_text(
            "\n".join(["Pumpe;Zeit;Koffein", *lines, "9;9;9"]), encoding="utf-16"
        )
        files += [write_shot(f"q{flow}", flow), tmp_path / f"{flow}.txt"]
    flags = "--column time=Zeit --column caffeine=3 --unit time=s --unit caffeine=mg/L --decimal comma"
    flags += " --where Pumpe=1 --where Pumpe=2 --time-zero 5s --baseline 100mg/L"
    limits = ["--bounds", f"{RATE}=1:10 1/min", "--start", f"{MASS}@q2=90 mg"]
    varied = ["--vary", RATE, "--vary-each", MASS]
    assert porex("fit", *files, *flags.split(), *limits, *varied, "--out", "out")[0] == 0

    parameters = report(tmp_path / "out")["parameters"]
    assert [entry["value"] for entry in parameters.values()] == pytest.approx([3, 60, 80], rel=3e-3)
    assert parameters[f"{MASS}@q2"]["start"] == pytest.approx(90)
    second = load_case(tmp_path / "out" / "fitted-q2.toml")
    assert second.measurements[0].where == {"Pumpe": ["1", "2"]}
    assert second.solutes["caffeine"].pools["grains"].mass == pytest.approx(80e-6, rel=3e-3)


@pytest.mark.usefixtures("blank_pictures")
def test_a_pulse_is_fitted_and_written_back_in_its_units(write_shot, write_table, tmp_path):
    time = np.linspace(5, 60, 12)
    column = {"darcy_flux": 5e-3, "porosity": 0.5, "rate": 2.0, "partition": 10, "inlet": 4.0}
    pulse = exact.plug_flow(0.01, time, **column) - exact.plug_flow(0.01, time - 21, **column)
    text = write_shot.text.replace('rate = "2 1/min"', "rate = 2.0").replace(
        'mass = "50 mg"', "partition = 10"
    )
    text = text.replace('unit = "mg/L"', 'INLET = [[0, "3 mg/L"], ["0.3 min", 0]]  # the pulse')
    keys = ["solutes.caffeine.inlet.1", "solutes.caffeine.inlet.2.time"]
    fitted = fit(load_case(write_shot(text=text)), write_table("t [s],c [mg/L]", time, pulse), vary=keys)
    assert [fitted.parameters[key].value for key in keys] == pytest.approx([4, 0.35], rel=3e-3)

    write_fit(fitted, tmp_path / "out")
    assert ' min", 0]]  # the pulse' in (tmp_path / "out" / "fitted.toml").read_text(encoding="utf-8")
    inlet = load_case(tmp_path / "out" / "fitted.toml").solutes["caffeine"].inlet
    assert [*inlet.times, *inlet.values] == pytest.approx([0, 21, 4e-3, 0], rel=3e-3)


@pytest.mark.usefixtures("blank_pictures")
def test_every_path_follows_the_fitted_case(write_shot, write_table, table, tmp_path):
    write_table("time [s],rate [mL/s]", [0, 40], [1, 1], name="flow.csv")
    (tmp_path / "law.py").write_text("def release(liquid, solid):\n    return 0.05 * (solid - liquid)\n")
    text = write_shot.text.replace('"{flow} mL/s"', '{ file = "flow.csv" }') + "cells = 8\n"
    text = 'measurements = "table.csv"\n' + text.replace('rate = "2 1/min"', 'rate_law = "law.py:release"')
    case = load_case(write_shot(text=text)).changed({"title": "Changed in Python"})
    write_fit(fit(case, vary=MASS), tmp_path / "out")
    moved = load_case(tmp_path / "out" / "fitted.toml")
    assert {file.resolve() for file in moved.input_files()[1:]} == set(case.input_files()[1:])
    assert moved.title == "Changed in Python"


@pytest.mark.usefixtures("blank_pictures")
def test_a_case_built_in_python_is_written_out(table, tmp_path):
    case = Case(
        bed={"length": "1 cm", "area": 2e-4, "porosity": 0.5},
        flow={"rate": [[0, "1 mL/s"], [100, 0]], "start": "dry"},
        solutes={"caffeine": {"pools": {"grains": {"rate": 0.05, "mass": "50 mg"}}}},
        run={"stop_volume": "30 mL"},
    )
    write_fit(fit(case, table, vary=MASS), tmp_path / "out")
    loaded = load_case(tmp_path / "out" / "fitted.toml")
    assert (loaded.bed, loaded.flow) == (case.bed, case.flow)
    assert loaded.solutes["caffeine"].pools["grains"].mass == pytest.approx(70e-6, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bounds", f"{RATE}=1"], "LOW:HIGH"),
        (["--column", "time"], "NAME=VALUE"),
        (["--decimal", "x"], "comma"),
    ],
)
def test_bad_flags(porex, write_shot, table, tmp_path, flags, message):
    status, _, errors = porex("fit", write_shot(), table, "--vary", RATE, *flags, "--out", "out")
    assert status == 2 and message in errors
    assert not (tmp_path / "out").exists()


def test_bad_input_exits_with_2_and_keeps_earlier_results(write_shot, table, tmp_path):
    (tmp_path / "fit.json").write_text("earlier")
    command = [sys.executable, "-m", "porex_fipy", "fit", write_shot(), table, "--vary", "bed.porosty"]
    done = subprocess.run([*command, "--out", tmp_path], capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert 'Did you mean "porosity"' in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "fit.json").read_text() == "earlier"


@pytest.mark.usefixtures("blank_pictures")
def test_flags_for_codes_c0_and_pore_water(porex, write_shot, write_table, exact_shot, tmp_path):
    """The bed holds 2 mL, so a pore volume at a water content of 0.75 takes 1.5 s."""
    time = np.linspace(3, 28, 6)
    ratios = np.append(exact_shot(time[:-1]) / 5000, -9999)
    table = write_table("pore volumes,C/C0", time / 1.5, ratios)
    keys = ["solutes.caffeine.pools.grains.rate", "solutes.caffeine.pools.grains.mass"]
    arguments = ["fit", write_shot(), table, "--vary", keys[0], "--vary", keys[1], "--restarts", 0]
    status, _, errors = porex(*arguments)
    assert status == 2 and "row 7" in errors and "--missing -9999" in errors
    flags = ["--missing", -9999, "--c0", "caffeine=5 g/L", "--pore-water", 0.75]
    assert porex(*arguments, *flags, "--out", "found")[::2] == (0, "")
    found = json.loads((tmp_path / "found" / "fit.json").read_text())["parameters"]
    assert [found[key]["value"] for key in keys] == pytest.approx([3, 70], rel=5e-3)
