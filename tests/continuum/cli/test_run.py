import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from porex_fipy import exact
from porex_fipy.files.results.fields import list_frames


def table(path):
    return path.read_text(encoding="utf-8").split("\n")[0], np.loadtxt(
        path, delimiter=",", skiprows=1, ndmin=2
    )


def test_espresso(porex, root, tmp_path):
    status, printed, errors = porex("run", root / "cases/espresso.toml", "--out", "first")
    assert (status, errors) == (0, "")
    assert all(word in printed for word in ("cup mass", "yield", "strength", "mass balance", "chi-squared"))
    out = Path(shutil.move("first", tmp_path / "moved"))

    heading, rows = table(out / "outlet.csv")
    assert heading == "time [s],volume [mL],caffeine [mg/L]"
    assert rows[:, 0] == pytest.approx(np.arange(511) / 10)
    assert rows[:, 1] == pytest.approx(np.maximum(rows[:, 0] - 1, 0))
    bed = {"darcy_flux": 0.005, "porosity": 0.5, "rate": 0.05, "initial": 7e4}
    assert rows[11:, 2] == pytest.approx(exact.plug_flow(0.01, rows[11:, 0], **bed), abs=6.6)

    heading, vials = table(out / "fractions.csv")
    assert heading == "volume_start [mL],volume_end [mL],caffeine [mg/L]"
    assert vials[:, 1] == pytest.approx(np.arange(5, 51, 5))

    summary = json.loads((out / "summary.json").read_text())
    caffeine = summary["solutes"]["caffeine"]
    assert summary["format_version"] == 1
    assert summary["flow_rate_m3_s"] == pytest.approx(1e-6)
    assert summary["mass_balance_error"] < 1e-9
    assert caffeine["yield"] == pytest.approx(vials[:, 2].sum() * 0.005 / 70)
    assert (caffeine["peclet"], caffeine["sherwood"]["grains"]) == pytest.approx((1e5, 1e6))
    measured = np.loadtxt(root / "cases/espresso_vials.csv", delimiter=",", skiprows=3)
    chi_squared = (((vials[:, 2] - measured[:, 2]) / measured[:, 3]) ** 2).sum()
    assert summary["measurements"][0]["chi_squared"] == pytest.approx(chi_squared)

    (start, first), *_, (end, last) = list_frames(out)
    assert (start, end) == (0, 51)
    assert meshio.read(first).cell_data["caffeine.grains"][0] == pytest.approx(7e4)
    final = meshio.read(last).cell_data
    in_bed = 0.002 * (final["caffeine"][0] + final["caffeine.grains"][0]).mean() / 2
    assert in_bed == pytest.approx(70 * (1 - caffeine["yield"]), rel=1e-6)
    assert (out / "outlet.png").read_bytes().startswith(b"\x89PNG")


def test_filter(porex, root):
    assert porex("run", root / "cases/filter.toml")[0] == 0
    assert table(Path("out/filter/outlet.csv"))[0] == "time [h],volume [mL],chloroform [ug/L],atrazine [ug/L]"
    times = json.loads(Path("out/filter/summary.json").read_text())["solutes"]["chloroform"][
        "breakthrough_times_s"
    ]
    flux = 0.2e-3 / 60 / (np.pi * 0.025**2)
    column = {"length": 0.1, "darcy_flux": flux, "porosity": 0.4, "dispersion": 1e-3 * flux / 0.4}
    levels = exact.breakthrough(list(times.values()), **column, pools=[(0.18, 2400)])
    assert levels == pytest.approx([0.05, 0.5, 0.95], abs=1e-3)


@pytest.mark.parametrize("kind", ["extraction", "retention", "carbon", "soil"])
@pytest.mark.usefixtures("blank_pictures")
def test_a_starter_case_runs_and_is_not_overwritten(porex, kind):
    assert porex("new", "mine.toml", "--kind", kind)[0] == 0
    assert porex("run", "mine.toml", "--out", "results")[::2] == (0, "")
    Path("mine.toml").write_text("edited")
    assert porex("new", "mine.toml")[0] == 2
    assert Path("mine.toml").read_text() == "edited"


def test_the_examples_are_copied_and_not_overwritten(porex, root):
    assert porex("examples")[0] == 0
    for name in ("espresso_vials.csv", "scan.tif", "paper/grains_pore.toml"):
        assert Path("cases", name).read_bytes() == (root / "cases" / name).read_bytes()
    Path("cases/espresso.toml").write_text("edited")
    assert porex("examples")[0] == porex("examples", "cases/espresso.toml/below")[0] == 2
    assert Path("cases/espresso.toml").read_text() == "edited"


def test_awkward_names_stay_text(porex):
    Path("case.toml").write_text(
        """title = "costs $5 or $\\\\frac"
        bed = {length = "1 m", area = 1, porosity = 0.4}
        flow = {rate = 0.4}
        solutes."=2,4-D <é> $x^$" = {unit = "mmol/L", inlet = "2 mM", dispersion = 0.1, pools._p = {rate = 1}}
        run = {duration = 3, sections = ["50 cm"]}""",
        encoding="utf-8",
    )
    assert porex("run", "case.toml", "--out", "out")[::2] == (0, "")
    assert table(Path("out/outlet.csv"))[0] == 'time [s],volume [mL],"\'=2,4-D <é> $x^$ [mmol/L]"'
    assert "at x=0.5 m [mmol/L]" in table(Path("out/sections.csv"))[0]
    assert "=2,4-D <é> $x^$._p" in meshio.read("out/fields/frame_0001.vtu").cell_data


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("porosity =", "porosty =", ['bed: unknown key "porosty"', 'Did you mean "porosity"?']),
        ('"1 cm"', '"1 kg"', ["bed.length", "wrong dimension", "a length"]),
        ("porosity = 0.5", "porosity = 40", ["bed.porosity", "write 0.4"]),
        ("porosity = 0.5", "porosity = nan", ["bed.porosity", "finite"]),
        ("porosity = 0.5", "porosity = 0,5", ["line 8", "decimal point"]),
        ('"1 cm"', "1 cm", ["line 6", "in quotes"]),
        ('"1 cm"', "“1 cm”", ["line 6", "straight quotes"]),
        ('"1 cm"', '"1,000 cm"', ["bed.length", "ambiguous"]),
        ("porosity = 0.5", 'porosity = 0.5\ndiameter = "2 cm"', ["area and diameter contradict"]),
        ('mass = "70 mg"', 'mass = "70 mg"\ninitial = 1', ["pools.grains", "mass and initial contradict"]),
        ('mass = "70 mg"', 'mass = "70 mol"', ["pools.grains.mass", "wrong dimension"]),
        ('mass = "70 mg"', "volume_fraction = 0.7", ["volume_fraction", "0.5 of the bed"]),
        ('unit = "mg/L"', 'unit = "mg"', ["solutes.caffeine", "not a concentration"]),
        ('rate = "1 mL/s"', 'rate = "-1 mL/s"', ["flow.rate", "zero or more"]),
        ('rate = "1 mL/s"', 'rate = [["5 s", 0], ["1 s", 0]]', ["flow.rate", "Sort the steps"]),
        ('rate = "1 mL/s"', 'pressure_drop = "9 bar"', ["viscosity"]),
        ('"dry"', '"damp"', ["flow.start", "'dry' or 'wet'"]),
        ("[run]", "[rn]", ['Did you mean "run"?']),
        ("espresso_vials.csv", "absent.csv", ["absent.csv", "no such file"]),
        ("[run]", "[run]\ncells = 1e9", ["run.cells", "limit of 100,000"]),
        ("[run]", '[run]\ntime_step = "1 ns"', ["steps", "limit of 2,000,000"]),
        ('"0.1 s"', '"1 ns"', ["run.output_every", "limit of 1,000,000"]),
        ('"5 mL"', '"1 nL"', ["run.fractions", "limit of 1,000,000"]),
    ],
)
def test_bad_input_is_named_and_changes_nothing(porex, root, old, new, words):
    text = (root / "cases/espresso.toml").read_text()
    assert old in text
    Path("bad.toml").write_text(text.replace(old, new), encoding="utf-8")
    shutil.copy(root / "cases/espresso_vials.csv", ".")
    Path("out").mkdir()
    Path("out/outlet.csv").write_text("earlier")
    status, _, message = porex("run", "bad.toml", "--out", "out")
    assert status == 2
    assert all(word in message for word in words), message
    assert "bad.toml" in message or "absent.csv" in message
    assert [(path.name, path.read_text()) for path in Path("out").iterdir()] == [("outlet.csv", "earlier")]


def test_a_missing_case_or_an_unusable_folder(porex, root):
    assert porex("run", "absent.toml")[::2] == (
        2,
        "error: absent.toml: no such file. Check the name and the folder\n",
    )
    Path("file").write_text("mine")
    status, _, message = porex("run", root / "cases/filter.toml", "--out", "file")
    assert status == 2 and "this is a file" in message
    assert sorted(os.listdir()) == ["file"]  # noqa: PTH208


@pytest.mark.parametrize("command", ["run", "fit", "sweep", "compare"])
def test_a_missing_argument_is_named(porex, command):
    status, _, message = porex(command)
    assert status == 2 and "Missing argument" in message


def test_a_long_run_shows_a_progress_bar_on_a_terminal():
    ours, theirs = pty.openpty()
    script = (
        "from porex_fipy.runtime import console\nconsole._QUIET_SECONDS = 0\n"
        "with console.progress_bar('Working') as report: report(0.5)"
    )
    subprocess.run(
        [sys.executable, "-c", script], stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"}
    )
    shown = os.read(ours, 4096).decode()
    assert "Working" in shown and "50%" in shown
