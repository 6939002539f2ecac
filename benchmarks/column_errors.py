"""The true error of a run of one of `users_columns`, against a reference."""

from functools import partial
from typing import NamedTuple

import numpy as np
from column_runs import run
from numpy.lib.stride_tricks import sliding_window_view

import porex_fipy as porex
from porex_fipy import exact

_TIGHTER = 20
_BESIDE_A_FRONT = 0.01  # of its arrival time
_FAINTEST = 1e-6  # of the feed: below it, an outlet counts as clean


class Verdict(NamedTuple):
    """The largest `error`, its `time`, and the reference's own stated `doubt`. Errors count tolerances."""

    error: float
    doubt: float
    time: float
    reference: str


def judge(column, result, most_seconds):
    """Against the Laplace solution if it applies, or else a much tighter run. None if that does not end."""
    tolerance = result.case.run.tolerance
    if _has_laplace(column):
        curves = {name: partial(_laplace, column, name) for name in column["solutes"]}
        doubt, reference = 0.0, "Laplace"
    else:
        timing, tight = run(result.case.changed({"run.tolerance": tolerance / _TIGHTER}), most_seconds)
        if tight is None:
            return None
        curves = {name: partial(tight.concentration, name) for name in column["solutes"]}
        doubt, reference = timing.stated / _TIGHTER, "a tighter run"

    times, worst = result.time[1:], (0.0, 0.0)
    expected = {name: curve(times) for name, curve in curves.items()}
    covered = np.ones(len(times), dtype=bool)
    if any(numerics.sharp_front for numerics in result.numerics.values()):
        for curve in curves.values():  # rivals share their fronts
            for arrival in _arrivals(curve, times[0], times[-1], tolerance):
                covered &= np.abs(times - arrival) > _BESIDE_A_FRONT * arrival
    for name, values in expected.items():
        # A brief peak may fall between two rows.
        peak = max(values.max(), curves[name](np.geomspace(times[0], times[-1], 1000)).max())
        if peak < _FAINTEST * np.max(_steps(column["solutes"][name])[:, 1]):
            peak = result.numerics[name].error_scale
        misses = np.abs(result.outlet[name][1:] - values) * covered / (peak * tolerance)
        worst = max(worst, (np.nan_to_num(misses.max(), nan=np.inf), times[misses.argmax()]))
    return Verdict(float(worst[0]), doubt, float(worst[1]), reference)


def _arrivals(curve, start, end, tolerance):
    """The times at which `curve` is steepest, and four times as steep as 1 % earlier and later."""
    reach = 10
    times = np.exp(np.arange(np.log(start), np.log(end), _BESIDE_A_FRONT / reach))
    values = curve(times)
    rises = np.abs(np.diff(values))
    around = sliding_window_view(np.pad(rises, reach), 2 * reach + 1)
    steepest = (rises == around.max(1)) & (rises > 4 * around[:, [0, -1]].max(1))
    return ((times[:-1] + times[1:]) / 2)[steepest & (around.sum(1) > tolerance * values.max())]


def _has_laplace(column):
    flow, solutes = column["flow"], column["solutes"].values()
    linear = not any("isotherm" in pool for solute in solutes for pool in solute["pools"].values())
    steady = np.ndim(flow.get("darcy_flux", flow.get("rate"))) == 0
    return linear and steady and "start" not in flow and not any("solubility" in own for own in solutes)


def _laplace(column, name, times):
    bed, flow, solute = column["bed"], column["flow"], column["solutes"][name]
    flux = flow.get("darcy_flux") or flow["rate"] / (np.pi * bed["diameter"] ** 2 / 4)
    return exact.breakthrough(
        times,
        length=bed["length"],
        darcy_flux=flux,
        porosity=bed["porosity"],
        dispersion=solute.get("dispersion", 0.0) + solute.get("dispersivity", 0.0) * flux / bed["porosity"],
        pools=[size for pool in solute["pools"].values() for size in _linear_pools(pool, bed["porosity"])],
        inlet=_steps(solute),
        decay=solute.get("decay", 0.0),
    )


def _linear_pools(pool, porosity):
    """One for each size class."""
    for radius, share in pool.get("sizes", [(pool.get("radius"), 1.0)]):
        fraction = share * pool.get("volume_fraction", 1 - porosity)
        rate = np.inf if pool.get("rate", "instant") == "instant" else pool["rate"]
        if "transfer_coefficient" in pool:
            rate = pool["transfer_coefficient"] * 3 * fraction / radius
        diffusion = porex.GrainDiffusion(pool["diffusivity"], radius) if "diffusivity" in pool else None
        partition = pool["partition"]
        yield exact.LinearPool(rate, fraction * partition, diffusion, pool.get("initial", 0.0) / partition)


def _steps(solute):
    inlet = solute.get("inlet", 0.0)
    return np.array(inlet if np.ndim(inlet) else [[0.0, inlet]])
