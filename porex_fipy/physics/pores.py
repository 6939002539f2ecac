"""The backward Euler step of grains with pores, in shells from their surface inwards.

A shell holds C_s = q + ε C_p, where q is sorbed and in equilibrium with the pore liquid C_p. Solute diffuses
down Ψ = D_s q + ε D_p C_p. With the tangent C_p = offset + slope × (q − its guess), the shells are eliminated
from the centre outwards. That leaves the grain's rise as a function of C, as `physics.exchange` has it.

Without such grains `s` is None, and Numba compiles none of this.
"""

import math

from numpy.typing import NDArray

from porex_fipy.compiled import inner
from porex_fipy.physics.packed import (
    CONTACT,
    END,
    FIRST,
    LAST,
    OFFSET,
    POROUS,
    RATIO,
    ROW,
    SOLUTE,
    SURVIVING,
    TOTAL,
    Packed,
    Pores,
)
from porex_fipy.physics.tangents import invert, take_tangents

# The layers of `Pores.blocks`: dC_p/dq, how q follows what comes into a shell, and the share that stays.
_SLOPE, _INVERSE, _KEPT = range(3)
# The layers of `Pores.values`: the guess of q, C_p there, the last C_p, the link to what lies outside,
# and what the shell and those within take at the guess. The last two have a row for each site.
_SORBED, _OFFSET, _LIQUID, _LINK, _TAKEN, _POTENTIAL, _DRIVE = range(7)


@inner
def _is_pool(p: Packed, site: int) -> bool:
    return p.sites[site, POROUS] and p.sites[site, FIRST] == site


@inner
def prepare(s: Pores | None, cells: range) -> None:
    """Forget the pore liquid, so that a step depends on the state alone."""
    if s is not None:
        for row in range(s.values.shape[1]):
            for i in cells:
                s.values[_LIQUID, row, i] = math.nan


@inner
def begin(s: Pores | None, p: Packed, cells: range, base: NDArray) -> None:
    """Keep in `following` what decay leaves of the `base`."""
    if s is not None:
        for site in range(len(p.sites)):
            for row in range(p.sites[site, ROW], p.sites[site, END] * p.sites[site, POROUS]):
                for i in cells:
                    p.following[row, i] = base[row, i] * p.work[SURVIVING, site, i]


@inner
def linearise(s: Pores | None, p: Packed, cells: range, dt: float, state: NDArray) -> None:
    if s is not None:
        for first in range(len(p.sites)):
            if not _is_pool(p, first):
                continue
            rivals, top = p.sites[first, LAST] - first, p.sites[first, ROW]
            shells = p.sites[first, END] - top
            for shell in range(shells - 1, -1, -1):
                _take_tangent(s, p, cells, dt, state, first, shell)
                _eliminate(s, p, cells, first, shell)
            for own in range(rivals):
                for rival in range(rivals):
                    for i in cells:
                        link = s.values[_LINK, top + rival * shells, i]
                        p.slopes[1, first + own, rival, i] = s.blocks[_KEPT, top + own, rival, i] * link


@inner
def _take_tangent(
    s: Pores, p: Packed, cells: range, dt: float, state: NDArray, first: int, shell: int
) -> None:
    """On the line where the shell's equation holds if its neighbours stay as they are guessed."""
    v, work, last, porosity = s.values, p.work, p.sites[first, LAST], s.porosity[first]
    for site in range(first, last):
        row = p.sites[site, ROW] + shell
        share, inward, outward = p.modes[0, row], dt * p.modes[1, row], dt * p.modes[1, row - 1] * (shell > 0)
        by_surface, by_pores = s.diffusion[0, site], s.diffusion[1, site]
        for i in cells:
            film = 0.0 if shell else work[CONTACT, site, i]
            v[_LINK, row, i] = film + outward * work[SURVIVING, site, i]
            links, liquid = (inward + outward) * work[SURVIVING, site, i], v[_LIQUID, row, i]
            ratio = (share * porosity + links * by_pores + film) / (share + links * by_surface)
            if math.isnan(liquid):
                ratio, liquid = porosity, 0.0
            v[_SORBED, row, i] = work[OFFSET, site, i] = sorbed = state[row, i] - porosity * liquid
            work[TOTAL, site, i], work[RATIO, site, i] = sorbed + ratio * liquid, ratio
    take_tangents(p, cells, first, v[_LIQUID, p.sites[first, ROW] + shell], porosity)
    for site in range(first, last):
        row, block = p.sites[site, ROW] + shell, p.sites[first, ROW] + shell * (last - first) + site - first
        for i in cells:
            v[_OFFSET, row, i] = work[OFFSET, site, i]
        for rival in range(last - first):
            other = p.sites[first + rival, ROW] + shell
            for i in cells:
                s.blocks[_SLOPE, block, rival, i] = p.slopes[0, site, rival, i]
                v[_OFFSET, row, i] += p.slopes[0, site, rival, i] * v[_SORBED, other, i]


@inner
def _eliminate(s: Pores, p: Packed, cells: range, first: int, shell: int) -> None:
    """The blocks of a pool lie shell by shell, and its rows solute by solute."""
    b, links, rivals, porosity = s.blocks, s.values[_LINK], p.sites[first, LAST] - first, s.porosity[first]
    top, has_inner = (
        p.sites[first, ROW] + shell * rivals,
        p.sites[first, ROW] + shell + 1 < p.sites[first, END],
    )
    slope, room = p.slopes[0], p.slopes[1]  # the room is what this shell and all within take for a unit of q
    for own in range(rivals):
        row = p.sites[first + own, ROW] + shell
        for rival in range(rivals):
            share, same = p.modes[0, row], 1.0 if own == rival else 0.0
            for i in cells:
                room[first + own, rival, i] = share * (same + porosity * slope[first + own, rival, i])
            for k in range(rivals * has_inner):
                by_surface, by_pores = s.diffusion[0, first + k] * (k == rival), s.diffusion[1, first + k]
                inner_row = p.sites[first + k, ROW] + shell + 1
                for i in cells:
                    potential = by_surface + by_pores * slope[first + k, rival, i]
                    room[first + own, rival, i] += (
                        b[_KEPT, top + rivals + own, k, i] * links[inner_row, i] * potential
                    )
            by_surface, by_pores = _outer_potential(s, first + own, shell)
            for i in cells:
                potential = by_surface * same + by_pores * slope[first + own, rival, i]
                b[_INVERSE, top + own, rival, i] = room[first + own, rival, i] + links[row, i] * potential
    invert(b[_INVERSE], top, rivals, cells)
    for own in range(rivals):
        for rival in range(rivals):
            for i in cells:
                b[_KEPT, top + own, rival, i] = 0.0
            for k in range(rivals):
                for i in cells:
                    b[_KEPT, top + own, rival, i] += room[first + own, k, i] * b[_INVERSE, top + k, rival, i]


@inner
def _outer_potential(s: Pores, site: int, shell: int) -> tuple[float, float]:
    """The weights of q and C_p in what drives solute out of a shell: Ψ, or through the film C_p."""
    return (s.diffusion[0, site], s.diffusion[1, site]) if shell else (0.0, 1.0)


@inner
def _drive(s: Pores, p: Packed, cells: range, first: int, shell: int) -> None:
    """What comes into a shell from the potential outside it, beyond what it takes with q at its guess."""
    v = s.values
    for site in range(first, p.sites[first, LAST]):
        row, (by_surface, by_pores) = p.sites[site, ROW] + shell, _outer_potential(s, site, shell)
        for i in cells:
            own = s.offsets[i] * (by_surface * v[_SORBED, row, i] + by_pores * v[_OFFSET, row, i])
            v[_DRIVE, site, i] = v[_LINK, row, i] * (v[_POTENTIAL, site, i] - own) - v[_TAKEN, row, i]


@inner
def _add_product(
    blocks: NDArray, block: int, vectors: NDArray, first: int, last: int, cells: range, out: NDArray
) -> None:
    for rival in range(last - first):
        for i in cells:
            out[i] += blocks[block, rival, i] * vectors[first + rival, i]


@inner
def rise_at_zero(s: Pores | None, p: Packed, cells: range, offsets: float, layer: int) -> None:
    if s is not None:
        v = s.values
        for i in cells:
            s.offsets[i] = offsets
        for first in range(len(p.sites)):
            if not _is_pool(p, first):
                continue
            top, last = p.sites[first, ROW], p.sites[first, LAST]
            shells, porosity = p.sites[first, END] - top, s.porosity[first]
            for shell in range(shells - 1, -2, -1):  # the last stands for the liquid, at C = 0
                for site in range(first, last):
                    row, forced = p.sites[site, ROW] + max(shell, 0), offsets * (shell >= 0)
                    by_surface, by_pores, share = (
                        s.diffusion[0, site],
                        s.diffusion[1, site],
                        p.modes[0, row] * (shell >= 0),
                    )
                    taken = v[_TAKEN, row] if shell >= 0 else p.work[layer, site]
                    for i in cells:
                        sorbed, liquid = forced * v[_SORBED, row, i], forced * v[_OFFSET, row, i]
                        v[_POTENTIAL, site, i] = by_surface * sorbed + by_pores * liquid
                        taken[i] = share * (sorbed + porosity * liquid - p.following[row, i])
                if shell == shells - 1:
                    continue
                _drive(s, p, cells, first, shell + 1)
                for site in range(first, last):
                    row, block = p.sites[site, ROW] + shell, top + (shell + 1) * (last - first) + site - first
                    taken = v[_TAKEN, row] if shell >= 0 else p.work[layer, site]
                    for i in cells:
                        taken[i] += v[_TAKEN, row + 1, i]
                    _add_product(s.blocks[_KEPT], block, v[_DRIVE], first, last, cells, taken)


@inner
def substitute(s: Pores | None, p: Packed, cells: range, state: NDArray) -> None:
    """The shells' rows of the `state`, from its C."""
    if s is not None:
        v, change = s.values, p.work[TOTAL]
        for first in range(len(p.sites)):
            if not _is_pool(p, first):
                continue
            top, last = p.sites[first, ROW], p.sites[first, LAST]
            for site in range(first, last):
                solute = p.sites[site, SOLUTE]
                for i in cells:
                    v[_POTENTIAL, site, i] = state[solute, i]
            for shell in range(p.sites[first, END] - top):
                _drive(s, p, cells, first, shell)
                block = top + shell * (last - first) - first
                for site in range(first, last):
                    for i in cells:
                        change[site, i] = 0.0
                    _add_product(
                        s.blocks[_INVERSE], block + site, v[_DRIVE], first, last, cells, change[site]
                    )
                for site in range(first, last):
                    row, porosity = p.sites[site, ROW] + shell, s.porosity[first]
                    by_surface, by_pores, liquid = s.diffusion[0, site], s.diffusion[1, site], v[_LIQUID, row]
                    for i in cells:
                        liquid[i] = s.offsets[i] * v[_OFFSET, row, i]
                    _add_product(s.blocks[_SLOPE], block + site, change, first, last, cells, liquid)
                    for i in cells:
                        sorbed = s.offsets[i] * v[_SORBED, row, i] + change[site, i]
                        state[row, i] = sorbed + porosity * liquid[i]
                        v[_POTENTIAL, site, i] = by_surface * sorbed + by_pores * liquid[i]
