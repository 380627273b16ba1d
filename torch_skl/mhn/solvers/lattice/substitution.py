"""Forward and adjoint substitution, and the gradient, on a batch of lattices."""

from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.solvers.lattice.cover import Batch
from torch_skl.mhn.solvers.lattice.sweeps import PADDING, Floats, sweep_tiles
from torch_skl.mhn.solvers.lattice.tiles import Indices

_NO_VECTOR, _NO_MATRIX = np.empty(0), np.empty((0, 0))


class Rates(NamedTuple):
    """An MHN as the kernels read it."""

    bases: Floats  # (groups, d)
    factors: Floats  # (d, d): [j, i] multiplies the rate of i once j has occurred; 1 for i = j

    @classmethod
    def of(cls, theta: Floats, offsets: Floats | None = None) -> "Rates":
        log_bases = theta.diagonal()[None] if offsets is None else theta.diagonal() + offsets
        with np.errstate(over="ignore"):  # The caller sees a result that is not finite.
            bases, factors = np.exp(log_bases, order="C"), np.exp(theta.T, order="C")
        factors.ravel()[:: len(theta) + 1] = 1
        return cls(bases, factors)


def solve(rates: Rates, batch: Batch) -> Floats:
    """Return q at every state of the batch."""
    padded = np.zeros(PADDING + batch.starts[-1])
    q = padded[PADDING:]
    q[batch.starts[:-1]] = 1
    lattices = (*rates, batch.members, batch.groups, batch.starts)
    batch.tiling.run(
        lambda _, tiles: sweep_tiles(*lattices, tiles, padded, _NO_VECTOR, _NO_MATRIX, _NO_MATRIX)
    )
    return q


def read(batch: Batch, q: Floats, values: Floats) -> None:
    """Set ``values[row]`` to the sum of q over each of the batch's genotypes' completions."""
    _transfer(batch.starts, batch.rows, batch.homes, batch.positions, batch.free, values, q, False)


def gradient(rates: Rates, batch: Batch, q: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return zᵀ(∂Q/∂θ)q, where (I − Q)ᵀz holds ``weights[row]`` at the genotypes' completions.

    The result is (d, d), with each lattice's share of its diagonal as (lattices, d).
    """
    d, tiling = len(rates.factors), batch.tiling
    padded = np.zeros(PADDING + len(q))
    genotypes = (batch.starts, batch.rows, batch.homes, batch.positions, batch.free)
    _transfer(*genotypes, weights, padded[PADDING:], True)
    totals, by_tile = np.zeros((tiling.most_pieces, d, d)), np.empty((tiling.firsts[-1], d))
    lattices = (*rates, batch.members, batch.groups, batch.starts)
    tiling.run(lambda slot, tiles: sweep_tiles(*lattices, tiles, padded, q, totals[slot], by_tile))
    if len(totals) == 1 and len(by_tile) == len(batch.members):
        return totals[0].T, by_tile
    with np.errstate(invalid="ignore", over="ignore"):
        return totals.sum(0).T, np.add.reduceat(by_tile, tiling.firsts[:-1])


@kernel
def _transfer(
    starts: Indices,
    rows: Indices,
    homes: Indices,
    positions: Indices,
    free: Indices,
    by_row: Floats,
    by_state: Floats,
    to_adjoint: bool,
) -> None:
    """Sum q over each genotype's completions, or add its weight to the adjoint at each of them."""
    for g in range(len(rows)):
        subset, total = free[g], 0.0
        while True:
            if to_adjoint:
                by_state[starts[homes[g] + 1] - 1 - positions[g] - subset] += by_row[rows[g]]
            else:
                total += by_state[starts[homes[g]] + positions[g] + subset]
            if not subset:
                break
            subset = (subset - 1) & free[g]
        if not to_adjoint:
            by_row[rows[g]] = total
