"""The two-relaxation-time collision that flow and solute share. BGK is the case of equal times."""

from porex_taichi.geometry.stencil import PAIRS, VELOCITIES, WEIGHTS
from porex_taichi.lattice.kernels.taichi_import import Expression, Static, ti

# The parameters of both solvers begin with these.
EVEN_RATE, ODD_RATE, SHARED_PARAMETERS = range(3)

CHAINS = 3  # partial sums, so that additions need not wait for each other
FORWARD = VELOCITIES[1 : 1 + PAIRS].tolist()
_WEIGHTS = WEIGHTS[1 : 1 + PAIRS].tolist()


@ti.func
def signed_sum(signs: Static, terms: Static, first: Static) -> Expression:
    """The dot product of -1, 0 and 1 with the terms from `first` on, without multiplications."""
    lead = ti.static(signs.index(1))
    total = terms[first + lead]
    for index in ti.static(range(lead + 1, len(signs))):
        if ti.static(signs[index] > 0):
            total += terms[first + index]
        elif ti.static(signs[index] < 0):
            total = total - terms[first + index]  # "-=" negates the vector, which crashes Taichi
    return total


@ti.func
def split_pairs(values: Static, sums: Static) -> None:
    """Replace each pair of opposite populations by their sum and difference, and add the pairs to `sums`."""
    for pair in ti.static(range(PAIRS)):
        forward, back = values[1 + pair], values[1 + PAIRS + pair]
        values[1 + pair], values[1 + PAIRS + pair] = forward + back, forward - back
        _add_to_chain(sums, pair, values[1 + pair])


@ti.func
def _add_to_chain(sums: Static, pair: Static, term: Static) -> None:
    if ti.static(pair < CHAINS):
        sums[pair] = term
    else:
        sums[pair % CHAINS] += term


@ti.func
def relax(
    state: Static, values: Static, velocity: Static, halves: Static,
    constant: Static, quadratic: Static, linear: Static, push: Static,
) -> None:  # fmt: skip
    """Turn the pairs of `split_pairs` into outgoing populations. `halves` gets half of their new sums.

    Each keeps its unrelaxed part and gains w (constant + linear c·u + quadratic (c·u)²) + push, where the
    parameters hold push from the index `push` on, or it is 0. The rest population must then take the mass
    that is left: rounded weights do not add up to 1, so relaxing it too would leak.
    """
    even_kept = 0.5 - 0.5 * state.constants[EVEN_RATE]
    odd_kept = 0.5 - 0.5 * state.constants[ODD_RATE]
    for pair in ti.static(range(PAIRS)):
        weight = state.rules.real(_WEIGHTS[pair])
        along = signed_sum(FORWARD[pair], velocity, 0)
        even = even_kept * values[1 + pair] + (weight * constant + (weight * quadratic) * (along * along))
        odd = odd_kept * values[1 + PAIRS + pair] + (weight * linear) * along
        if ti.static(push):
            odd += state.constants[push + pair]
        values[1 + pair], values[1 + PAIRS + pair] = even + odd, even - odd
        _add_to_chain(halves, pair, even)
