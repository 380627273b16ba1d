"""Forward and adjoint substitution, and the gradient, on a batch of lattices.

A lattice is stored as a matrix: a state's low bits are its column and its high bits its row. The
rate of event i then factors as high[row, i] · low[i, column], so the diagonal of I − Q and the
sums that the gradient needs are matrix products, and most steps act on whole rows.

``gains`` (d,) multiply the flow along each event, which turns q(x) into q(x) Π_{i∈x} gains[i] and
leaves the gradient of its logarithm unchanged. They are 1 unless q would underflow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.solvers.compiling import kernel
from torch_skl.mhn.solvers.lattice.cover import Batch, Flags, Indices
from torch_skl.mhn.solvers.threads import one_blas_thread

Floats = NDArray[np.float64]
Unsigned = NDArray[np.uint32]

# Enough rows for an efficient matrix product, and few enough to stay in the cache.
_BLOCK_ROWS = 64


class Rates(NamedTuple):
    """An MHN as the kernels read it."""

    base: Floats  # (d,)
    factors: Floats  # (d, d): [j, i] multiplies the rate of i once j has occurred; 0 for i = j
    gains: Floats  # (d,)

    @classmethod
    def of(cls, theta: Floats, gains: Floats | None = None) -> "Rates":
        with np.errstate(over="ignore"):  # The caller sees a result that is not finite.
            factors = np.exp(theta.T, order="C")
        base = factors.diagonal().copy()
        np.fill_diagonal(factors, 0)
        return cls(base, factors, np.ones_like(base) if gains is None else gains)


def solve(rates: Rates, batch: Batch) -> Floats:
    """Return q at every state of the batch."""
    q = np.empty(batch.starts[-1])
    with one_blas_thread:
        _solve(*rates, batch.members, batch.starts, q)
    return q


def gradient(rates: Rates, batch: Batch, q: Floats, weights: Floats) -> Floats:
    """Return zᵀ(∂Q/∂θ)q as (d, d), where (I − Q)ᵀz holds ``weights`` at the batch's genotypes."""
    total = np.zeros_like(rates.factors)
    work = np.empty(2 * len(q))  # Only the part in use takes memory.
    with one_blas_thread:
        _gradient(*rates, batch.members, batch.starts, batch.positions, weights, q, work, total)
    return total.T


@kernel
def events_of(member: Flags) -> tuple[Indices, int]:
    """Return a lattice's events, and how many of them are its low bits."""
    events = np.empty(len(member), np.int64)
    k = 0
    for event in range(len(member)):
        events[k] = event
        k += member[event]
    # Short rows leave less to do entry by entry; long ones keep the table `high` small.
    n_low = min(k, 5)
    while 2 * n_low < k - 1 and (1 << n_low) < 4 * len(member):
        n_low += 1
    return events[:k], n_low


@kernel
def _products(factors: Floats, events: Indices) -> Floats:
    """Multiply the factors of each subset of the events: (2^k, d)."""
    table = np.empty((1 << len(events), len(factors)))
    for i in range(len(factors)):
        table[0, i] = 1.0
    for bit in range(len(events)):
        factor = factors[events[bit]]
        for subset in range(1 << bit):
            source, target = table[subset], table[subset + (1 << bit)]
            for i in range(len(factor)):
                target[i] = source[i] * factor[i]
    return table


@kernel
def _tables(base: Floats, factors: Floats, events: Indices, n_low: int) -> tuple[Floats, Floats]:
    """Return low (d, columns) and high (rows, d)."""
    products = _products(factors, events[:n_low])
    low = np.empty((len(base), len(products)))
    for i in range(len(base)):
        for column in range(len(products)):
            low[i, column] = base[i] * products[column, i]
    return low, _products(factors, events[n_low:])


@kernel
def _arrivals(events: Indices, n_low: int) -> tuple[Unsigned, Unsigned, Unsigned]:
    """List the steps within a row, by the column they reach: offsets, events, source columns."""
    offsets = np.zeros((1 << n_low) + 1, np.uint32)
    step_events = np.empty(n_low << n_low, np.uint32)
    sources = np.empty(n_low << n_low, np.uint32)
    count = 0
    for column in range(1 << n_low):
        for bit in range(n_low - 1, -1, -1):
            if column >> bit & 1:
                step_events[count], sources[count] = events[bit], column ^ (1 << bit)
                count += 1
        offsets[column + 1] = count
    return offsets, step_events, sources


@kernel
def _solve(
    base: Floats, factors: Floats, gains: Floats, members: Flags, starts: Indices, out: Floats
) -> None:
    for lattice in range(len(members)):
        events, n_low = events_of(members[lattice])
        low, high = _tables(base, factors, events, n_low)
        offsets, step_events, sources = _arrivals(events, n_low)
        width = low.shape[1]
        q = out[starts[lattice] : starts[lattice + 1]].reshape(len(high), width)
        np.dot(high, low, q)  # The exit rates, which q replaces row by row.
        _amplify(low, gains, events)
        inflow, sojourn = np.empty(width), np.empty(width)
        for row in range(len(high)):
            for column in range(width):
                sojourn[column] = 1.0 / (1.0 + q[row, column])
                inflow[column] = 0.0
            inflow[0] = row == 0
            for bit in range(len(events) - n_low):
                if row >> bit & 1:
                    i, source = events[n_low + bit], row ^ (1 << bit)
                    scale = high[source, i]
                    for column in range(width):
                        inflow[column] += scale * low[i, column] * q[source, column]
            for column in range(width):
                arriving = inflow[column]
                for step in range(offsets[column], offsets[column + 1]):
                    event, left = step_events[step], sources[step]
                    arriving += high[row, event] * low[event, left] * q[row, left]
                q[row, column] = arriving * sojourn[column]


@kernel
def _amplify(low: Floats, gains: Floats, events: Indices) -> None:
    for i in events:
        for column in range(low.shape[1]):
            low[i, column] *= gains[i]


@kernel
def _gradient(
    base: Floats,
    factors: Floats,
    gains: Floats,
    members: Flags,
    starts: Indices,
    positions: Indices,
    weights: Floats,
    all_q: Floats,
    work: Floats,
    total: Floats,
) -> None:
    """Add Σ_{x∋j} F_i(x) to total[j, i], with F_i(x) = r_i(x) q(x) (z(x + i) − z(x))."""
    genotype = 0
    for lattice in range(len(members)):
        events, n_low = events_of(members[lattice])
        low, high = _tables(base, factors, events, n_low)
        start, end = starts[lattice], starts[lattice + 1]
        z = work[: end - start + low.shape[1]]  # One row of padding, for shifted reads.
        z[:] = 0.0
        while genotype < len(positions) and positions[genotype] < end:
            z[positions[genotype] - start] += weights[genotype]
            genotype += 1
        q = all_q[start:end].reshape(len(high), -1)
        by_column = _adjoint_sums(low, high, gains, events, n_low, q, z)
        _add_sums_by_event(by_column, events[:n_low], total)
        _add_sums_by_event(high, events[n_low:], total)
        for i in range(len(base)):
            total[i, i] += high[0, i]


@kernel
def _adjoint_sums(
    low: Floats, high: Floats, gains: Floats, events: Indices, n_low: int, q: Floats, flat_z: Floats
) -> Floats:
    """Solve for z in place, and sum F on the way, while each row is still in the cache.

    Returns the sums over each column (columns, d). Those over each row replace ``high``.
    """
    offsets, step_events, sources = _arrivals(events, n_low)
    (d, width), block = low.shape, min(len(high), _BLOCK_ROWS)
    z, amplified = flat_z.reshape(-1, width), low.copy()
    _amplify(amplified, gains, events)
    column_sums, row_sums = np.zeros((d, width)), np.empty((block, d))
    exits, outflow, sojourn = np.empty((block, width)), np.empty(width), np.empty(width)
    for first in range(len(high) - block, -1, -block):
        highs = high[first : first + block]
        np.dot(highs, low, exits)
        row_sums[:] = 0.0
        for r in range(block - 1, -1, -1):
            row = first + r
            for column in range(width):
                sojourn[column] = 1.0 / (1.0 + exits[r, column])
                outflow[column] = z[row, column]
            for bit in range(len(events) - n_low):
                if not row >> bit & 1:
                    i, target = events[n_low + bit], row | (1 << bit)
                    scale = highs[r, i]
                    for column in range(width):
                        outflow[column] += scale * amplified[i, column] * z[target, column]
            for done in range(width):
                last = np.uint64(width - 1 - done)  # Unsigned, to skip the negative-index check.
                value = z[row, last] = outflow[last] * sojourn[last]
                for step in range(offsets[last], offsets[width - done]):
                    event, left = step_events[step], sources[step]
                    outflow[left] += highs[r, event] * amplified[event, left] * value
            for bit in range(len(events)):
                if not (row << n_low) >> bit & 1:
                    # Where x already has event i, this reads another state, but `low` is 0.
                    i, ahead = events[bit], np.uint64(row * width + (1 << bit))
                    scale, across = gains[i] * highs[r, i], 0.0
                    for column in range(width):
                        product = q[row, column] * flat_z[ahead + np.uint64(column)]
                        column_sums[i, column] += scale * product
                        across += amplified[i, column] * product
                    row_sums[r, i] = across
            for column in range(width):
                exits[r, column] = q[row, column] * z[row, column]
        # The part of F with −z(x) is a pair of matrix products.
        leaving_rows, leaving_columns = np.dot(exits, low.T), np.dot(highs.T, exits)
        for i in range(d):
            for column in range(width):
                column_sums[i, column] -= leaving_columns[i, column]
        for r in range(block):
            for i in range(d):
                highs[r, i] *= row_sums[r, i] - leaving_rows[r, i]
    by_column = np.empty((width, d))
    for column in range(width):
        for i in range(d):
            by_column[column, i] = column_sums[i, column] * low[i, column]
    return by_column


@kernel
def _add_sums_by_event(sums: Floats, events: Indices, total: Floats) -> None:
    """Add to total[j] the sums (2^k, d) of the subsets with event j, and fold all into sums[0]."""
    for bit in range(len(events) - 1, -1, -1):
        target = total[events[bit]]
        for subset in range(1 << bit):
            without, within = sums[subset], sums[subset + (1 << bit)]
            for i in range(len(target)):
                target[i] += within[i]
                without[i] += within[i]
