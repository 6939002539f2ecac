"""cases/ion_exchange.toml in PHREEQC, with its own database and so with activity corrections."""

import numpy as np

IONS = ("Na", "K", "Ca")
_INPUT = """
SOLUTION 0
    units mmol/kgw
    Ca 0.06
    Cl 0.12
SOLUTION 1-{cells}
    units mmol/kgw
    Na 0.1
    K 0.02
    Cl 0.12
EXCHANGE 1-{cells}
    -equilibrate 1
    X 0.00011
END
SELECTED_OUTPUT
    -reset false
    -totals Na K Ca
TRANSPORT
    -cells {cells}
    -lengths {length}
    -shifts {shifts}
    -boundary_conditions flux flux
    -dispersivities 0.008
    -diffusion_coefficient 0
    -punch_cells {cells}
END
"""


def outlet(cells, pore_volumes):
    """C in mol/m³, as (ion, time), for up to three pore volumes."""
    from phreeqc import Phreeqc

    peer = Phreeqc()
    peer.LoadBuiltInDatabase("phreeqc.dat")
    if peer.RunString(_INPUT.format(cells=cells, length=0.08 / cells, shifts=3 * cells)):
        raise RuntimeError(peer.GetErrorString())
    columns = peer.GetSelectedOutput()
    passed = (
        np.arange(3 * cells + 1) + 0.5
    ) / cells  # the last cell's centre is half a shift from the outlet
    return 1e3 * np.array([np.interp(pore_volumes, passed, columns[f"{ion}(mol/kgw)"]) for ion in IONS])
