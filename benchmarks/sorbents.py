"""Pore diffusion beside CADET, ion exchange beside PHREEQC, and competition on carbon beside EPA's PSDM."""

import harness
import numpy as np
import sorbents_phreeqc
from column import LINEAR, run_cadet, seconds
from harness import ROOT, Row, require
from sorbent_cases import POROUS, PSDM, PSDM_FIGURES, exchange_outlet, porous_case, psdm_figures

import porex_fipy as porex

CADET = str(ROOT / ".venv-cadet")


def miss(curves, reference):
    """The largest difference of any solute, in % of its peak."""
    return 100 * np.max(np.abs(curves - reference).max(1) / reference.max(1))


def pore_diffusion(environment=CADET, elements=16):
    for name, column in POROUS.items():
        coarse, fine = (run_cadet(environment, column, n, 1e-7, repeats=1) for n in (elements // 2, elements))
        rough, reference = (np.reshape(run["outlet"], (81, -1)).T for run in (coarse, fine))
        case = porous_case(column)
        ours, curves = seconds(lambda case=case: np.array([*porex.simulate(case).outlet.values()]), 3)
        yield Row(f"{name}, from CADET, % of the peak", miss(curves, reference), most=0.5)
        yield Row(f"{name}, CADET from half its grid, %", miss(rough, reference), most=0.1)
        yield Row(f"{name}, s", ours, coarse["call"], "CADET on half its grid")


def ion_exchange(cells=160):
    require("phreeqc", "make bench-peers")
    passed, case = np.linspace(0, 3, 121), porex.load_case(ROOT / "cases/ion_exchange.toml")
    taken, rough = harness.timed(lambda: sorbents_phreeqc.outlet(cells // 2, passed))
    reference = sorbents_phreeqc.outlet(cells, passed)
    ours, curves = seconds(lambda: exchange_outlet(porex.simulate(case), passed), 3)
    yield Row("ion exchange, from PHREEQC, % of the peak", miss(curves, reference), most=2)
    yield Row("ion exchange, PHREEQC from half its grid, %", miss(rough, reference))
    yield Row("ion exchange, s", ours, taken, "PHREEQC on half its grid")


def psdm(environment=CADET):
    case = porex.load_case(ROOT / "cases/three_solvents.toml")
    ours, result = seconds(lambda: porex.simulate(case), 5)
    for name, theirs in PSDM.items():
        for figure, own, peer in zip(PSDM_FIGURES, psdm_figures(result, name), theirs, strict=True):
            if np.isfinite(peer):
                yield Row(f"{name}, {figure}", own, peer, "PSDM", least=0.98, most=1.02)
    call = run_cadet(environment, LINEAR, 8, 1e-5)["call"]
    yield Row("three solvents, s", ours, 6 * call, "six of CADET's linear calls, as PSDM takes", most=1)


if __name__ == "__main__":
    harness.main(pore_diffusion, ion_exchange, psdm)
