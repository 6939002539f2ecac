"""Study 5: what leaves an N × 1.5 N domain, against the k_c C_s 2πR that its one disc should give."""

import numpy as np
from study import figure, folder, percent, report

import porex_taichi as lbm

SIZES, RELAXATION_TIMES = (16, 32, 64, 128), (0.51, 0.55, 0.6, 0.8)
VELOCITY, TRANSFER = 0.05, 5e-3


def outflow(bed, velocity, tau):
    """∫ C u dA over the outlet's nodes, once the liquid keeps under 2e-5 of what it is given."""
    pool = lbm.Pool(TRANSFER, initial=1, depletes=False, saturates=False)
    solute = lbm.Solute(bed, velocity, diffusivity=(tau - 0.5) / 3, pool=pool, device=lbm.Device(threads=1))
    for _ in range(200):
        before = solute.ledger()
        solute.advance(round(bed.shape[0] / VELOCITY))
        after = solute.ledger()
        if abs(after.liquid - before.liquid) < 2e-5 * (after.supplied - before.supplied):
            return (solute.concentration()[-1] * velocity[-1, ..., 0]).sum()
    raise RuntimeError(f"no steady state at τ = {tau:g}")


def errors(size):
    bed = lbm.grain_lattice((3 * size // 2, size), (1, 1), size / 8)
    velocity = lbm.Flow(bed, darcy_flux=VELOCITY, device=lbm.Device(threads=1)).converge(1e-3).velocity
    perimeter = 2 * np.pi * size / 8
    return {"N": size, "surface off %": percent(bed.area.sum(dtype=float), perimeter)} | {
        f"off % at {tau}": percent(outflow(bed, velocity, tau), TRANSFER * perimeter)
        for tau in RELAXATION_TIMES
    }


def main():
    out, rows = folder("injected_mass"), [errors(size) for size in SIZES]
    sizes = np.abs([[row[f"off % at {tau}"] for row in rows] for tau in RELAXATION_TIMES])
    with figure(out / "figure.png") as drawing:
        axes = drawing.subplots()
        for tau, error, marker in zip(RELAXATION_TIMES, sizes, "os^x", strict=True):
            axes.loglog(SIZES, error, marker=marker, mfc="none", lw=0.8, label=f"τ$_g$ = {tau}")
        axes.plot(SIZES, 2 * sizes.max() * (SIZES[0] / np.array(SIZES)) ** 2, "k:", label="N$^{-2}$")
        axes.set(xlabel="N", ylabel="error of the injected mass [%]")
        axes.set_xticks(SIZES, map(str, SIZES))
        axes.set_xticks([], minor=True)
        axes.legend()
    checks = {"the error falls with N at every relaxation time": (np.diff(sizes) < 0).all()}
    report(out, "5. The error of injected mass", {"errors": rows}, checks)


if __name__ == "__main__":
    main()
