"""A cell model as the plain arrays that kernels take, with the room for one implicit step.

A site is one solute's share of one pool. The sites of solutes that compete for a pool lie side by side.
"""

import ctypes
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel
from porex_fipy.physics.laws import RateLaw
from porex_fipy.typing import Values

# The columns of `sites`. A site's rows of the state are ROW up to END, and its pool's sites FIRST up to LAST.
KIND, SOLUTE, ROW, END, DIFFUSES, POROUS, FIRST, LAST = range(8)
# The layers of `values`. The law's own coefficients follow from LAW on.
RATE, FLOW_SHARE, FLOW_EXPONENT, FLOW_FLOOR, FRACTION, DECAY, PARTITION, SOLUBILITY, LAW = range(9)
# The layers of `work`. `physics.exchange` explains them.
SURVIVING, REACHED, HOLDING, CONTACT, START, RISE, TOTAL, RATIO, OFFSET, LIQUID_SLOPE = range(10)


class Pores(NamedTuple):
    """For grains with pores, which `physics.pores` explains."""

    porosity: NDArray  # (site,)
    diffusion: NDArray  # (2, site): D_s and ε D_p, over the square of the radius
    blocks: NDArray  # (3, row, rival, cell)
    values: NDArray  # (7, row, cell)
    offsets: NDArray  # (cell,): whether the tangents' offsets count


class Packed(NamedTuple):
    """Where the coefficients are the same in all cells, their last axis has one entry."""

    sites: NDArray  # (site, column)
    values: NDArray  # (layer, site, cell or 1)
    modes: NDArray  # (2, row): each mode's share and rate, or each shell's share and its link inwards
    liquid: NDArray  # (2, solute, cell or 1): the storage φ R, and the decay
    work: NDArray  # (layer, site, cell)
    slopes: NDArray  # (2, site, rival, cell): dC_eq/dC_s, and the gain of a step
    following: NDArray  # (row, cell): the share of the way to the surface value that a mode goes
    capacity: NDArray  # (solute, solute, cell)
    call: NDArray  # the address of the rate laws' function, and the cells that it is to work on
    flow: NDArray  # (1,): the present flow over the model's reference
    guessed: int  # how many of the first rows of a state Newton's method needs a guess for
    pores: Pores | None  # None without pores or rivals, so that the kernels of simple cases compile neither


class Packing:
    """Owns `packed`, and evaluates users' rate laws for the kernels. Call `check` after each kernel."""

    def __init__(self, model: CellModel, cells: int) -> None:
        sites: list[list[int]] = []
        layers: list[list[NDArray]] = []
        modes = np.ones((2, model.rows))
        self._laws: dict[int, RateLaw] = {}
        for placed in model.pools:
            pool, first, count = placed.model, len(sites), len(placed.model.mode_shares)
            kind, solubility, coefficients = pool.law.packed()
            given = [
                pool.rate,
                pool.flow_share,
                pool.flow_exponent,
                pool.flow_floor,
                pool.fraction,
                pool.decay,
                pool.law.typical_partition(),
                solubility,
            ]
            arrays = [np.atleast_2d(np.asarray(x)) for x in [*given, *coefficients, 0, 0, 0][: LAW + 3]]
            if isinstance(pool.law, RateLaw):
                self._laws[first] = pool.law
            for rival, solute in enumerate(placed.solutes):
                row, rates = placed.rows.start + rival * count, pool.mode_rates
                forms = rates is not None and not pool.porosity, pool.porosity > 0
                sites.append([kind, solute, row, row + count, *forms, first, first + len(placed.solutes)])
                layers.append([array[min(rival, len(array) - 1)] for array in arrays])
                if rates is not None:
                    modes[:, row : row + count] = pool.mode_shares, rates[rival]
        values = np.empty((LAW + 3, len(sites), max((len(x) for own in layers for x in own), default=1)))
        for site, own in enumerate(layers):
            for layer, array in enumerate(own):
                values[layer, site] = array
        self._model, liquid = model, _liquid(model, 1)
        rivals = max((len(pool.solutes) for pool in model.pools), default=1)
        has_pores = any(pool.model.porosity for pool in model.pools)
        pores = _pores(model, model.rows * has_pores, rivals, cells) if has_pores or rivals > 1 else None
        self.packed = Packed(
            np.array(sites, np.int64).reshape(-1, LAST + 1),
            values,
            modes,
            liquid,
            np.zeros((LIQUID_SLOPE + 1, len(sites), cells)),
            np.zeros((2, len(sites), rivals, cells)),
            np.empty((model.rows, cells)),
            np.empty((model.solutes, model.solutes, cells)),
            np.zeros(3, np.int64),
            np.ones(1),
            model.rows if has_pores else model.solutes,
            pores,
        )
        self._failures: list[BaseException] = []
        if self._laws:
            server = _serve(self._laws, self.packed, self._failures)
            next(server)
            self._function = ctypes.CFUNCTYPE(None, ctypes.c_int64)(server.send)
            self.packed.call[0] = ctypes.cast(self._function, ctypes.c_void_p).value

    @property
    def has_laws(self) -> bool:
        return bool(self._laws)

    def fill(self, share: Values) -> None:
        """Let the cells hold that share of the model's liquid."""
        if np.size(share) > self.packed.liquid.shape[-1]:
            self.packed = self.packed._replace(liquid=_liquid(self._model, np.size(share)))
        np.multiply(self._model.storage, share, out=self.packed.liquid[0])

    def check(self) -> None:
        """Raise what a rate law has raised, since that cannot pass through a kernel."""
        if self._failures:
            raise self._failures.pop()


def _pores(model: CellModel, rows: int, rivals: int, cells: int) -> Pores:
    porosity, diffusion = [], []
    for pool in model.pools:
        porosity += [pool.model.porosity] * len(pool.solutes)
        rates = [grain.rates(pool.model.porosity) for grain in pool.model.diffusion]
        diffusion += rates or [(0.0, 0.0)] * len(pool.solutes)
    blocks, values = np.zeros((3, rows, rivals, cells)), np.zeros((7, rows, cells))
    return Pores(np.array(porosity, float), np.array(diffusion).T.copy(), blocks, values, np.ones(cells))


def _liquid(model: CellModel, cells: int) -> NDArray:
    liquid = np.empty((2, model.solutes, max(model.storage.shape[1], model.decay.shape[1], cells)))
    liquid[0], liquid[1] = model.storage, model.decay
    return liquid


def _serve(
    laws: dict[int, RateLaw], packed: Packed, failures: list[BaseException]
) -> Generator[None, int, None]:
    """A generator resumes within its `try`, so it also catches a Ctrl-C that came while the kernel ran."""
    while True:
        try:
            while True:
                site = yield
                if not failures:
                    cells = slice(*packed.call[1:].tolist())
                    work, slopes = packed.work[:, site, cells], packed.slopes[0, site, 0, cells]
                    tangent = laws[site].tangent(work[LIQUID_SLOPE].copy(), work[OFFSET].copy())
                    work[OFFSET], slopes[:], work[LIQUID_SLOPE] = tangent
        except GeneratorExit:
            return
        except BaseException as failure:
            failures.append(failure)
