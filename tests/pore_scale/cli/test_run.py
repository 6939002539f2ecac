import json
import shutil

import meshio
import numpy as np
import pytest

import porex_fipy
from porex_fipy.files.results.fields import list_frames
from porex_fipy.runtime import memory
from porex_taichi import Case, load_case, run_case, simulate


def table(path):
    return path.read_text().splitlines()[0].split(","), np.loadtxt(path, delimiter=",", skiprows=1)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(
    "changes", [[], [("[36, 12]", "[36, 9, 8]"), ("[3, 1]", "[3, 1, 1]")]], ids=["2D", "3D"]
)
def test_curves_fields_and_ledger_tell_one_story(changes, porex_lbm, case_file, tmp_path):
    status, printed = porex_lbm("run", case_file(*changes), "--out", tmp_path / "first", "--precision", "f64")
    assert status == 0, printed
    out = shutil.move(tmp_path / "first", tmp_path / "moved")
    summary, (headings, outlet) = summary_of(out), table(out / "outlet.csv")
    assert headings == ["time [lu]", "volume [lu]", "dye [-]"]
    assert (summary["device"]["backend"], summary["device"]["precision"]) == ("cpu", "f64")
    assert summary["mass_balance_error"] < 1e-10
    ledger, flow_rate = summary["solutes"]["dye"]["ledger"], 0.02 * summary["geometry"]["area"]
    assert flow_rate * np.trapezoid(outlet[:, 2], outlet[:, 0]) == pytest.approx(ledger["left"], rel=2e-3)

    frames = list_frames(out)
    assert [time for time, _ in frames] == [0, 1000, 2000, 3000]
    mesh = meshio.read(frames[1][1])
    x, cells = (
        mesh.points[mesh.cells[0].data].mean(axis=1)[:, 0],
        {k: v[0] for k, v in mesh.cell_data.items()},
    )
    flux = cells["velocity"][:, 0] * (np.abs(x - 12) < 1)
    headings, sections = table(out / "sections.csv")
    assert headings[1] == "dye at x=12 lu [-]"
    assert flux @ cells["dye"] / flux.sum() == pytest.approx(sections[20, 1], rel=1e-4)
    assert outlet[-1, 1] == pytest.approx(flow_rate * 3000 - cells["porosity"].sum(), rel=1e-3)
    last = {name: blocks[0] for name, blocks in meshio.read(frames[-1][1]).cell_data.items()}
    assert last["dye"] @ last["porosity"] == pytest.approx(ledger["liquid"])
    assert last["dye.grains"] @ last["dye.grains.volume_fraction"] == pytest.approx(ledger["grains"])


def test_physical_units_give_the_lattice_result(porex_lbm, case_file, tmp_path):
    """A node of 10 µm and a step of 1 ms."""
    porex_lbm("run", case_file(), "--out", tmp_path / "lattice")
    physical = case_file(
        ('units = "lattice"', ""),
        ("[36, 12]", '[36, 12]\nvoxel_size = "10 um"'),
        ("radius = 3", 'radius = "0.03 mm"'),
        ("darcy_flux = 0.02", 'darcy_flux = "0.2 mm/s"\nkinematic_viscosity = "0.01 mm^2/s"'),
        ("diffusivity = 0.02", 'diffusivity = "2e-9 m^2/s"'),
        ("2e-3", '"20 um/s"'),
        ("initial = 1", 'initial = "5 mg/L"'),
        ("3000", '"3 s"'),
        ("= 50", '= "50 ms"'),
        ("[12, 24]", '["0.12 mm"]'),
    )
    assert porex_lbm("run", physical, "--out", tmp_path / "si")[0] == 0
    (_, lattice), (headings, si) = (table(tmp_path / name / "outlet.csv") for name in ("lattice", "si"))
    assert headings == ["time [s]", "volume [mL]", "dye [mg/L]"]
    assert si[:, :2] == pytest.approx(lattice[:, :2] * [1e-3, 1e-9], rel=1e-3)
    assert si[:, 2] / 5 == pytest.approx(
        lattice[:, 2], abs=0.02 * lattice[:, 2].max()
    )  # porex chose its own step
    one, other = (summary_of(tmp_path / name) for name in ("lattice", "si"))
    assert other["flow"]["reynolds"] == pytest.approx(one["flow"]["reynolds"], rel=1e-3)
    dye = other["solutes"]["dye"]
    assert dye["sherwood"] == pytest.approx(20e-6 * 360e-6 / 2e-9)
    assert dye["peclet"] == pytest.approx(2e-4 / other["geometry"]["porosity"] * 360e-6 / 2e-9, rel=1e-3)
    assert dye["ledger"]["initial"] == pytest.approx(
        one["solutes"]["dye"]["ledger"]["initial"] * 5e-3 * 1e-15, abs=0, rel=1e-6
    )


def test_a_body_force_gives_the_permeability_between_plates(porex_lbm, tmp_path):
    (tmp_path / "slit.toml").write_text(
        '[domain]\nshape = [2, 20]\nvoxel_size = "5 um"\nsides = "walls"\n'
        '[flow]\nbody_force = "9.81 m/s^2"\nkinematic_viscosity = "1 mm^2/s"\n'
    )
    assert porex_lbm("run", tmp_path / "slit.toml", "--out", tmp_path)[0] == 0
    assert summary_of(tmp_path)["flow"]["permeability"] / (100e-6**2 / 12) == pytest.approx(1, rel=2e-3)


def test_a_pulse_at_the_inlet_comes_out_whole_after_the_residence_time():
    solute = {"diffusivity": 0.02, "inlet_condition": "flux"}
    case = Case(
        units="lattice",
        domain={"shape": [40, 1]},
        flow={"darcy_flux": 0.05},
        solutes={"pulse": solute | {"inlet": [[30, 2], [130.5, 0]]}, "step": solute | {"inlet": 3}},
        run={"duration": 2400, "output_every": 20},
    )
    result = simulate(case)
    pulse = result.outlet["pulse"]
    assert pulse.sum() * 20 == pytest.approx(2 * 100.5, rel=1e-4)
    assert pulse @ result.time / pulse.sum() == pytest.approx(80.25 + 40 / 0.05, rel=2e-3)
    assert result.outlet["step"][-1] == pytest.approx(3, rel=1e-4)


def test_a_clean_bed_with_a_clean_inlet_stays_clean(case_file):
    result = simulate(load_case(case_file(("initial = 1", "initial = 0"))))
    assert not result.solutes["dye"].concentration.any()
    assert result.mass_balance_error == 0


def test_an_array_is_read_beside_the_case(case_file, tmp_path):
    solid = np.zeros((36, 12), bool)
    solid[10:20, 3:9] = True
    np.save(tmp_path / "block.npy", solid)
    result = simulate(load_case(case_file(("radius = 3\ncount = [3, 1]", 'array = "block.npy"'))))
    assert result.geometry.porosity == 1 - 60 / 432
    assert result.outlet["dye"].max() > 0


def test_a_diverged_run_keeps_its_last_good_output(porex_lbm, case_file, tmp_path):
    changes = (
        ("diffusivity = 0.02", "diffusivity = 0.0004"),
        ("flux = 0.02", "flux = 0.08"),
        ("3000", "30000"),
    )
    status, printed = porex_lbm("run", case_file(*changes), "--out", tmp_path / "out")
    assert status == 1
    assert "solute diverged by step" in printed and "near node" in printed
    _, outlet = table(tmp_path / "out" / "outlet.csv")
    assert np.isfinite(outlet).all() and 0 < outlet[-1, 0] < 30000
    assert list_frames(tmp_path / "out")[-1][0] == outlet[-1, 0]
    assert "diverged" in summary_of(tmp_path / "out")["diverged"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("radius", "raduis"), 'Did you mean "radius"'),
        (("radius = 3", 'radius = "3 mm"'), 'grains.radius: "3 mm" has a unit'),
        (('units = "lattice"', ""), "voxel_size is missing"),
        (("[domain]", "[bed]"), "porex run"),
        (("diffusivity", "dispersion"), "molecular diffusivity"),
        (("radius = 3", "radius = 7"), "no open path"),
        (("darcy_flux = 0.02", "darcy_flux = 0.2"), "Mach number"),
        (("diffusivity = 0.02", "diffusivity = 1e-9"), "solutes.dye: the solute's relaxation time"),
        (("[36, 12]", "[100000, 100000, 1000]"), "GB of memory"),
        (("radius = 3", "radius = 1e30"), "Check its unit"),
        (("[3, 1]", "[]"), "count needs 2 numbers"),
        (("[12, 24]", "[12, 240]"), "beyond the domain"),
        (("3000", "0.1"), "the duration is"),
        (("radius = 3\ncount = [3, 1]", 'array = "absent.npy"'), "cannot read"),
        (("radius = 3\ncount = [3, 1]", 'array = "case.toml"'), "numpy.save"),
        (("frames = 3", 'backend = "metal"\nprecision = "f64"'), "Metal has no f64"),
    ],
)
def test_bad_input_is_refused_before_the_run(change, message, porex_lbm, case_file, tmp_path, monkeypatch):
    monkeypatch.delattr("porex_taichi.lattice.flow.Flow.converge")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "outlet.csv").write_text("earlier")
    status, printed = porex_lbm("run", case_file(change), "--out", tmp_path / "out")
    assert status == 2
    assert "case.toml" in printed and message in printed
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_populations_that_do_not_fit_are_refused(porex_lbm, case_file, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 36 * 12 * 60)  # enough for the geometry alone
    status, printed = porex_lbm("run", case_file(), "--out", tmp_path / "out")
    assert status == 2 and "flow: a domain of 36 × 12 × 1 nodes needs" in printed


@pytest.fixture(scope="module")
def papers_run(root, tmp_path_factory):
    """The case file of the paper's bed of discs, its result, and the folder of that result."""
    path, folder = root / "cases" / "paper" / "grains_pore.toml", tmp_path_factory.mktemp("pore")
    case = load_case(path)
    on_one_thread = case.model_copy(update={"run": case.run.model_copy(update={"threads": 1})})
    return path, run_case(on_one_thread, folder), folder


@pytest.mark.filterwarnings("ignore::porex_fipy.errors.AccuracyWarning")
def test_the_upscaled_case_predicts_the_papers_bed(porex_lbm, papers_run, tmp_path):
    path, _, pore = papers_run
    assert porex_lbm("upscale", path, "--out", tmp_path)[0] == 0
    continuum = porex_fipy.simulate(porex_fipy.load_case(tmp_path / "continuum.toml"))
    comparison = porex_fipy.compare(pore, continuum)
    assert len(comparison.sections) == 5
    assert comparison.rms_over_peak < 0.05


def test_the_papers_run_extracts_everything_and_peaks_behind_the_front(papers_run):
    _, result, _ = papers_run
    ledger = result.solutes["solute"].ledger
    assert ledger.left == pytest.approx(ledger.initial, rel=0.01)
    curves = np.column_stack([result.sections["solute"], result.outlet["solute"]])
    arrival = np.array([48, 96, 144, 192, 240]) / result.interstitial_speed
    # The paper observes both: peaks grow along the bed towards C_i, and each comes after t*.
    assert (np.diff([*curves.max(axis=0), 1]) > 0).all()
    assert (np.array(result.time)[curves.argmax(axis=0)] > arrival).all()


def test_the_sphere_pack_starts(root):
    case = load_case(root / "cases" / "sphere_pack.toml")
    short = {
        "run": case.run.model_copy(update={"duration": 0.05}),
        "flow": case.flow.model_copy(update={"tolerance": 0.05}),
    }
    result = simulate(case.model_copy(update=short))
    assert result.velocity[..., 0].mean() == pytest.approx(2e-4, rel=0.05)
    assert result.mass_balance_error < 1e-5


def test_bench_prints_only_json(porex_lbm):
    status, printed = porex_lbm("bench", "--size", 5, "--precision", "f32", "--json")
    figures = json.loads(printed)
    assert status == 0 and figures["flow_mlups"] > 0 and figures["solute_mlups"] > 0
