"""The kernels: substitution and the gradient's sums, one tile at a time.

In a tile, the rate of event i factors as high[row, i] · low[column, i]. So the diagonal of I − Q
and most of the gradient are matrix products, and most steps act on whole rows.

The adjoint is stored backwards. That flips every bit of a state, and makes the transposed system
look like the original one, so one sweep solves both.
"""

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.compiled.kernels import kernel, uint64
from torch_skl.mhn.solvers.lattice.cover import Flags
from torch_skl.mhn.solvers.lattice.tiles import MAX_WIDTH, Indices

Floats = NDArray[np.float64]

#: A solution begins with this many unused zeros, which shifted reads may touch.
PADDING = MAX_WIDTH


@kernel
def sweep_tiles(
    bases: Floats,
    factors: Floats,
    members: Flags,
    groups: Indices,
    starts: Indices,
    tiles: Indices,
    x: Floats,
    q: Floats,
    total: Floats,
    by_tile: Floats,
) -> None:
    """Turn the right-hand side ``x`` into the solution: q if ``q`` is empty, or else the adjoint z.

    The adjoint's pass also sums F_i(y) = r_i(y) q(y) (z(y + i) − z(y)): over each tile into
    ``by_tile``, over the states with event j into ``total[j, i]``, and over all into
    ``total[i, i]``.
    """
    backwards, d = len(q) > 0, len(factors)
    ones, all_events = np.empty(d), np.empty(d, np.int64)
    for i in range(d):
        ones[i] = 1.0
    for t in range(len(tiles)):
        lattice, first, n_low, n_high = tiles[t, 0], tiles[t, 2], tiles[t, 3], tiles[t, 4]
        k = 0
        for event in range(d):
            all_events[k] = event
            k += members[lattice, event]
        events, size = all_events[:k], 1 << (n_low + n_high)
        top = (1 << k) - size - first if backwards else first  # The events that all states have.
        low, flows = _tables(ones, factors, events, k - k, n_low, top - top, backwards)
        high, scales = _tables(
            bases[groups[lattice]], factors, events, n_low, n_high, top, backwards
        )
        work = np.dot(high, low.T)  # The exit rates.
        start = PADDING + starts[lattice]
        _sweep(work, flows, scales, n_low, x, start, first)
        if backwards:
            _reverse(q[starts[lattice] + top :], work)
            by_row, by_column = _sums(
                work, low, high, flows, scales, events, n_low, x, start, first
            )
            _fold(by_column, events[:n_low], total)
            _fold(by_row, events[n_low : n_low + n_high], total)
            for i in range(d):
                by_tile[tiles[t, 1], i] = by_row[0, i]
                total[i, i] += by_row[0, i]
            for bit in range(n_low + n_high, k):
                if top >> bit & 1:
                    for i in range(d):
                        total[events[bit], i] += by_row[0, i]


@kernel
def _tables(
    base: Floats, factors: Floats, events: Indices, shift: int, bits: int, top: int, backwards: bool
) -> tuple[Floats, Floats]:
    """Multiply the factors for each state of ``bits`` bits from ``shift`` on, with ``top`` added.

    Returns them for all events (2^bits, d), with 0 for those present; and for the lattice's events
    (k, 2^bits), whether present or not.
    """
    size, d = 1 << bits, len(base)
    flip = size - 1 if backwards else 0
    table, own = np.empty((size, d)), np.empty((len(events), size))
    for i in range(d):
        table[flip, i] = base[i]
    for bit in range(len(events)):
        if top >> bit & 1:
            for i in range(d):
                table[flip, i] *= factors[events[bit], i]
    for bit in range(bits):
        event = events[shift + bit]
        for subset in range(1 << bit):
            source, target = subset ^ flip, (subset + (1 << bit)) ^ flip
            for i in range(d):
                table[target, i] = table[source, i] * factors[event, i]
    for bit in range(len(events)):
        event = uint64(events[bit])
        for index in range(size):
            own[bit, index] = table[index, event]
            if (top | (index ^ flip) << shift) >> bit & 1:
                table[index, event] = 0.0
    return table, own


@kernel
def _sweep(
    exits: Floats, flows: Floats, scales: Floats, n_low: int, x: Floats, start: int, first: int
) -> None:
    """Substitute through one tile. Indices are unsigned, as loops vectorise only then."""
    n_rows, width = exits.shape
    inflow, sojourn = np.empty(width), np.empty(width)
    one, two, three = uint64(1), uint64(2), uint64(3)
    for row in range(n_rows):
        state = first + row * width
        here = uint64(start + state)
        for c in range(uint64(width)):
            sojourn[c] = 1.0 / (1.0 + exits[row, c])
            inflow[c] = x[here + c]
        for bit in range(n_low, len(flows)):
            if state >> bit & 1:
                scale, source = scales[bit, row], here - uint64(1 << bit)
                for c in range(uint64(width)):
                    inflow[c] += scale * flows[bit, c] * x[source + c]
        # Within the row, four columns at a time stay in registers.
        for column in range(0, width, 4):
            c = uint64(column)
            x0 = x[here + c] = inflow[c] * sojourn[c]
            if width == 1:
                break
            scale = scales[0, row]
            x1 = (inflow[c + one] + scale * flows[0, c] * x0) * sojourn[c + one]
            x[here + c + one] = x1
            if width == 2:
                break
            x2 = (inflow[c + two] + scales[1, row] * flows[1, c] * x0) * sojourn[c + two]
            x3 = scale * flows[0, c + two] * x2 + scales[1, row] * flows[1, c + one] * x1
            x[here + c + two] = x2
            x[here + c + three] = (inflow[c + three] + x3) * sojourn[c + three]
            # The block of 2^bit columns that this completes flows on into the next one.
            done, bit = column + 4, 2
            if done < width:
                while not done >> bit & 1:
                    bit += 1
                scale, step = scales[bit, row], uint64(1 << bit)
                for c in range(uint64(done) - step, uint64(done)):
                    inflow[c + step] += scale * flows[bit, c] * x[here + c]


@kernel
def _reverse(source: Floats, target: Floats) -> None:
    n_rows, width = target.shape
    for row in range(n_rows):
        last = uint64((n_rows - row) * width - 1)
        for c in range(uint64(width)):
            target[row, c] = source[last - c]


@kernel
def _sums(
    q: Floats,
    low: Floats,
    high: Floats,
    flows: Floats,
    scales: Floats,
    events: Indices,
    n_low: int,
    z: Floats,
    start: int,
    first: int,
) -> tuple[Floats, Floats]:
    """Sum F over each row (rows, d) and each column (columns, d) of a tile that lies backwards."""
    n_rows, width = q.shape
    leaving, across = np.empty((n_rows, width)), np.empty(width)
    for row in range(n_rows):
        here = uint64(start + first + row * width)
        for c in range(uint64(width)):
            leaving[row, c] = -q[row, c] * z[here + c]
    by_row, by_column = np.dot(leaving, low), np.dot(leaving.T, high)
    _multiply(by_row, high)
    _multiply(by_column, low)
    for bit in range(len(events)):
        i = events[bit]
        for c in range(width):
            flows[bit, c], across[c] = low[c, i], 0.0
        for row in range(n_rows):
            state = first + row * width
            if bit < n_low or state >> bit & 1:
                # Where a state already has event i, this reads another state, but the flow is 0.
                scale, ahead, along = scales[bit, row], uint64(start + state - (1 << bit)), 0.0
                for c in range(uint64(width)):
                    term = flows[bit, c] * q[row, c] * z[ahead + c]
                    across[c] += scale * term
                    along += term
                by_row[row, i] += scale * along
        for c in range(width):
            by_column[c, i] += across[c]
    return by_row, by_column


@kernel
def _multiply(table: Floats, other: Floats) -> None:
    for index in range(len(table)):
        for i in range(table.shape[1]):
            table[index, i] *= other[index, i]


@kernel
def _fold(sums: Floats, events: Indices, total: Floats) -> None:
    """Add to total[j] the sums (2^k, d), backwards, of the states with j; and all to sums[0]."""
    for bit in range(len(events) - 1, -1, -1):
        for within in range(1 << bit):
            for i in range(sums.shape[1]):
                total[events[bit], i] += sums[within, i]
                sums[within, i] += sums[within + (1 << bit), i]
