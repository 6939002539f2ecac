"""Study 2: the 240 × 24 bed at both scales, with D* as the only fitted value."""

import numpy as np
from study import HERE, figure, folder, report

import porex_fipy as porex
import porex_taichi as lbm

HEADING = (
    """The continuum match of grains_pore.toml, as grains.py writes it. Only the dispersion is fitted."""
)
SHOWN_AT = 10_000


def write_match(case, pore_results, path):
    """Fit D* to the pore-scale results, save the continuum case, and return D* / D."""
    dispersion = porex.fit_dispersion(porex.Case(**lbm.matching_case(case)), pore_results)
    tables = lbm.matching_case(case, dispersion=float(f"{dispersion:.3g}"))
    tables["run"]["tolerance"] = 0.01
    ratio = dispersion / case.solutes["solute"].diffusivity
    comments = {
        "dispersion": f"fitted: {ratio:.0f} times the molecular diffusivity",
        "tolerance": "the sections have a cusp at the front, which converges slowly",
    }
    path.write_text(lbm.case_text(tables, HEADING, comments), encoding="utf-8")
    return ratio


def refined(case, match, out):
    """One row of the same bed on nodes half as large, against its own match. The pool keeps its volume."""
    solute = case.solutes["solute"]
    pool = dict(solute.pool) | {"volume_fraction": match.solutes["solute"].pools["grains"].volume_fraction}
    finer = lbm.Case(
        units="lattice",
        domain={"shape": [480, 24]},
        grains={"count": [20, 1], "radius": 8},
        flow={"darcy_flux": 0.01, "kinematic_viscosity": 0.2, "walls": "interpolated", "start": "dry"},
        solutes={"solute": {"diffusivity": 2 * solute.diffusivity, "pools": {"grains": pool}}},
        run={"duration": 100_000, "sections": [2 * x for x in case.run.sections], "frames": 1, "threads": 1},
    )
    lbm.run_case(finer, out / "pore")
    ratio = write_match(finer, out / "pore", out / "continuum.toml")
    comparison = porex.compare(out / "pore", porex.simulate(porex.load_case(out / "continuum.toml")))
    return {"D*/D": ratio} | {f"at {s.position / 2:g} %": 100 * s.rms_over_peak for s in comparison.sections}


def draw(path, comparison, pore, field):
    with figure(path, size=(7.0, 4.4)) as drawing:
        bed, curves = drawing.subplots(2, height_ratios=[1, 3.4])
        shape = pore.geometry.shape[:2]
        liquid = np.ma.masked_where(field.data["porosity"] == 0, field.data["solute"]).reshape(shape)
        image = bed.imshow(liquid.T, extent=(0, shape[0], 0, shape[1]), origin="lower", vmin=0)
        bed.set(
            facecolor="0.75",
            yticks=[],
            title=f"The pore scale at t = {field.time:g}; liquid flows to the right",
        )
        bed.set_xticks([0, *(section.position for section in comparison.sections)])
        drawing.colorbar(image, ax=bed, label="C", pad=0.01, aspect=6, shrink=0.8)
        for number, section in enumerate(comparison.sections):
            colour = f"C{number}"
            bed.axvline(section.position, color=colour, linestyle="--", clip_on=False)
            curves.axvline(section.position / pore.interstitial_speed, color=colour, linestyle=":", lw=1)
            curves.plot(section.time[::4], section.a[::4], "o", color=colour, ms=2.5, mfc="none", mew=0.7)
            name = f"x = {section.position:g}: {section.rms_over_peak:.1%}"
            curves.plot(section.time, section.b, color=colour, label=name)
        for style, name in (("o", "pore scale"), ("-", "continuum"), (":", "arrival time t*")):
            curves.plot([], [], style, color="0.3", ms=3, mfc="none", label=name)
        curves.set(xlabel="time [lattice steps]", ylabel="C / C$_i$", xlim=(0, 35_000))
        curves.legend(title="RMS difference over peak", alignment="left")


def main():
    out = folder("grains")
    case = lbm.load_case(HERE / "grains_pore.toml").on_device(threads=1)
    pore = lbm.run_case(case, out / "pore")
    ratio = write_match(case, out / "pore", out / "grains_continuum.toml")
    match = porex.load_case(out / "grains_continuum.toml")
    porex.write_results(porex.simulate(match), out / "continuum")
    comparison = porex.compare(out / "pore", out / "continuum", slabs=20)
    porex.write_comparison(comparison, out)
    draw(out / "figure.png", comparison, pore, porex.read_field(out / "pore", SHOWN_AT))

    sections = [
        {
            "x": section.position,
            "RMS/peak %": 100 * section.rms_over_peak,
            "max/peak %": 100 * section.norms.largest / section.peak,
            "pore peak": section.shapes[0].peak,
            "continuum peak": section.shapes[1].peak,
            "t*": section.position / pore.interstitial_speed,
            "pore peak time": section.shapes[0].peak_time,
            "continuum peak time": section.shapes[1].peak_time,
        }
        for section in comparison.sections
    ]
    slabs = max(profile.rms_over_peak for profile in comparison.profiles)
    tables = {"fit": [{"D*/D": ratio, "worst field RMS/peak %": 100 * slabs}], "sections": sections}
    tables["RMS/peak with twice the nodes"] = [refined(case, match, out / "refined")]
    checks = {"every section is within 4 % of its peak": comparison.rms_over_peak <= 0.04}
    report(out, "2. Extraction from a bed of discs", tables, checks)


if __name__ == "__main__":
    main()
