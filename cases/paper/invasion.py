"""Study 6: the error of starting wet, which ignores the invasion, against Sh / Pe at Pe = 1e5."""

import numpy as np
from study import figure, folder, report

from porex_fipy import Case, exact, simulate

LENGTH, VELOCITY, DIFFUSIVITY, POROSITY = 0.01, 0.01, 1e-9, 0.5
ARRIVAL = LENGTH / VELOCITY


def outlet(start, transfer, time):
    """With the paper's ξ = ξ_s = 1 per metre."""
    pool = {"transfer_coefficient": transfer, "surface": POROSITY, "initial": 1}
    case = Case(
        bed={"length": LENGTH, "area": 1, "porosity": POROSITY},
        flow={"darcy_flux": POROSITY * VELOCITY, "start": start},
        solutes={"solute": {"dispersion": DIFFUSIVITY, "pools": {"grains": pool}}},
        run={"duration": time[-1], "frames": 1},
    )
    return simulate(case).concentration("solute", time)


def error(transfer):
    # The paper's integral divides by zero until the front has passed, so it starts just behind the front.
    time = np.linspace(1.02 * ARRIVAL, ARRIVAL + np.log(100) / transfer, 2000)
    dry, wet = outlet("dry", transfer, time), outlet("wet", transfer, time)
    bed = {"darcy_flux": POROSITY * VELOCITY, "porosity": POROSITY, "rate": transfer * POROSITY, "initial": 1}
    integral = np.trapezoid(1 - wet / dry, time)
    return {
        "Sh/Pe": transfer / VELOCITY,
        "mean error %": 100 * integral / np.ptp(time),
        "slow limit %": 100 * transfer * ARRIVAL / 2,  # the grains have had t*/2 longer to empty
        "integral s": integral,
        "dry run off exact %": 100 * np.abs(dry / exact.plug_flow(LENGTH, time, **bed) - 1).max(),
    }


def main():
    out, rows = folder("invasion"), [error(transfer) for transfer in np.logspace(-3, 0, 7)]
    ratio, mean, limit = ([row[key] for row in rows] for key in ("Sh/Pe", "mean error %", "slow limit %"))
    with figure(out / "figure.png") as drawing:
        axes = drawing.subplots()
        axes.loglog(ratio, mean, "o", label="wet against dry start")
        axes.plot(ratio, limit, "k:", label="limit of slow transfer, k$_c$ ξ$_s$ t* / 2")
        axes.set(xlabel="Sh / Pe", ylabel="mean of (C − C′) / C [%]")
        axes.legend()
    checks = {"the error grows with Sh / Pe": (np.diff(mean) > 0).all()}
    report(out, "6. The error of ignoring invasion", {"errors": rows}, checks)


if __name__ == "__main__":
    main()
