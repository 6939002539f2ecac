"""The columns on which porex is held against CADET, PHREEQC and PSDM, here and in the tests."""

import numpy as np

import porex_fipy as porex

# In SI and moles. A capacity is per volume of the grains.
_BED = {"length": 0.1, "velocity": 1e-3, "dispersion": 5e-7, "porosity": 0.4}
_BED |= {"radius": 1e-4, "grain_porosity": 0.5}
_STRONG = {"inlet": 1.0, "capacity": 20.0, "affinity": 5.0, "transfer_coefficient": 2e-5}
_STRONG |= {"pore_diffusivity": 1e-10}
_WEAK = {"inlet": 2.0, "capacity": 15.0, "affinity": 0.8, "transfer_coefficient": 3e-5}
_WEAK |= {"pore_diffusivity": 2e-10}
POROUS = {
    "pore diffusion": _BED | {"duration": 5000.0, "solutes": [_STRONG]},
    "pore and surface diffusion": _BED | {"duration": 5000.0, "solutes": [_STRONG | {"diffusivity": 3e-12}]},
    "two rivals in pores": _BED | {"duration": 4000.0, "solutes": [_STRONG, _WEAK]},
}

# Days to 5 % and 50 % of the inlet, and the peak over the inlet, from a run of EPA's PSDM.
PSDM = {"TCE": (293, 309, 1.89), "toluene": (510, 569, 1.24), "PCE": (896, np.inf, 0.111)}
PSDM_FIGURES = ("days to 5 %", "days to 50 %", "peak over inlet")


def porous_case(column):
    grains = {key: column[key] for key in ("radius", "grain_porosity")}
    grains["isotherm"] = "competitive_langmuir" if len(column["solutes"]) > 1 else "langmuir"
    solutes = {}
    for name, own in zip("ab", column["solutes"], strict=False):
        pool = grains | {key: value for key, value in own.items() if key != "inlet"}
        liquid = {"unit": "mol/m^3", "inlet": own["inlet"], "dispersion": column["dispersion"]}
        solutes[name] = liquid | {"pools": {"grains": pool}}
    return porex.Case(
        bed={"length": column["length"], "area": 1.0, "porosity": column["porosity"]},
        flow={"darcy_flux": column["velocity"] * column["porosity"]},
        solutes=solutes,
        run={"duration": column["duration"], "output_every": column["duration"] / 80},
    )


def psdm_figures(result, name):
    """What `PSDM` lists, for a solute of cases/three_solvents.toml."""
    days = np.linspace(0, 1000, 10001)
    share = result.concentration(name, days * 86400) / 200e-6
    return (*(days[share >= level].min(initial=np.inf) for level in (0.05, 0.5)), share.max())


def exchange_outlet(result, pore_volumes):
    """C in mol/m³ as (ion, time), for cases/ion_exchange.toml."""
    hours = np.multiply(pore_volumes, 0.4 * 8 * np.pi * 1.25**2 / 2)
    hours = np.minimum(hours, result.time[-1] / 3600)
    return np.array([result.concentration(ion, 3600 * hours) for ion in ("Na", "K", "Ca")])
