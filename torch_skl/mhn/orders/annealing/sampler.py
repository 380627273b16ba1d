"""Samples many genotypes on all threads, and differentiates the estimates."""

import math

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.compiled.arrays import as_array
from torch_skl.mhn.compiled.kernels import int64, kernel, lean_kernel
from torch_skl.mhn.compiled.random import first_counters
from torch_skl.mhn.compiled.threads import in_parallel
from torch_skl.mhn.orders.annealing.effort import Paths, estimate, summarise
from torch_skl.mhn.orders.annealing.estimates import Estimates
from torch_skl.mhn.orders.annealing.local import localise
from torch_skl.mhn.orders.chains.gradient import add_gradient
from torch_skl.mhn.orders.chains.moves import Work, reinsert, set_base_rates
from torch_skl.mhn.orders.chains.tables import EventLists, Tables

# A thread takes genotypes of about this many steps at a time, which keeps Ctrl-C prompt.
_PART_STEPS = 2**17
# The gradient is summed in this many parts, whatever the number of threads.
_GRADIENT_PARTS = 16
# The weight of an order that was never drawn may differ from the mean by about this share.
_UNSEEN = 0.25


def sample(
    theta: Tensor,
    states: Tensor,
    offsets: Tensor | None,
    unknown: Tensor | None,
    *,
    paths: int,
    max_paths: int,
    seed: int,
) -> Estimates:
    """Estimate log q at each state. The gradient draws the same paths again."""
    tumours, (n, d) = EventLists.of(states, unknown), states.shape
    tables = Tables.of(theta, tumours, offsets, narrow=False)
    counters, longest = first_counters(seed, np.arange(n)), int(tumours.sizes.max(initial=0))
    paths, max_paths = paths + paths % 2, max_paths + max_paths % 2
    heaviest_first = np.argsort(-tumours.n_known, kind="stable")
    results = np.empty((n, 5))

    def room(kept: int) -> tuple[Work, Paths]:
        orders, lengths = np.empty((kept, longest + 1), np.int32), np.empty(max_paths, np.int64)
        return Work.of(tables, longest), Paths(orders, lengths, np.empty(max_paths))

    def evaluate(rows: np.ndarray) -> None:
        _estimate_rows(tables, tumours, counters, *room(1), rows, paths, results)

    def pullback(weights: Tensor, with_offsets: bool) -> tuple[Tensor, Tensor | None]:
        slopes, by_row = as_array(weights), np.zeros((n, d))

        def differentiate(rows: np.ndarray) -> np.ndarray:
            (work, out), totals = room(max_paths), np.zeros(tables.factors.shape)
            for index in np.flatnonzero(slopes[rows]):
                row, one = rows[index], rows[index : index + 1]
                _estimate_rows(tables, tumours, counters, work, out, one, paths, results)
                _add_gradients(tables, tumours, work, out, row, results, slopes, totals, by_row)
            return totals

        count = min(_GRADIENT_PARTS, 1 + n // 16)
        parts = in_parallel(differentiate, (heaviest_first[part::count] for part in range(count)))
        by_theta = np.sum(parts, 0)[:, :d].T.copy()
        np.fill_diagonal(by_theta, by_row.sum(0))
        by_offsets = torch.from_numpy(by_row).to(weights) if with_offsets else None
        return torch.from_numpy(by_theta).to(weights), by_offsets

    steps = (paths * (tumours.n_known[heaviest_first] + 1) ** 1.5).cumsum() // _PART_STEPS
    in_parallel(evaluate, np.split(heaviest_first, np.flatnonzero(np.diff(steps)) + 1))
    log_q, sizes, errors, counts, drawn = torch.from_numpy(results.T.copy()).to(theta.device)
    rounding = 8 * torch.finfo(log_q.dtype).eps * (1 + states.sum(1) + log_q.abs())
    # All paths may have taken one order, and their spread says nothing of the others.
    unseen = _UNSEEN / counts * torch.from_numpy(tumours.sizes > 1).to(counts)
    errors = errors.hypot(rounding + unseen)
    return Estimates(log_q, errors, sizes, counts, int(drawn.sum()), pullback)


@kernel
def _estimate_rows(
    tables: Tables,
    tumours: EventLists,
    counters: np.ndarray,
    work: Work,
    out: Paths,
    rows: np.ndarray,
    paths: int,
    results: np.ndarray,
) -> None:
    for row in rows:
        events = tumours.events[tumours.starts[row] : tumours.starts[row + 1]]
        work.counter[0] = counters[row]
        set_base_rates(tables, work, row)
        local = localise(tables, work, events, tumours.n_known[row])
        count, drawn, paired = estimate(local, out, paths)
        log_q, size, error = summarise(out.log_weights[:count], paired)
        for column, value in enumerate((log_q, size, error, float(count), float(drawn))):
            results[row, column] = value


@lean_kernel
def _add_gradients(
    tables: Tables,
    tumours: EventLists,
    work: Work,
    out: Paths,
    row: int,
    results: np.ndarray,
    slopes: np.ndarray,
    totals: np.ndarray,
    by_row: np.ndarray,
) -> None:
    """Add the weighted mean of the paths' gradients, each averaged over one event's places."""
    events = tumours.events[tumours.starts[row] : tumours.starts[row + 1]]
    k, log_q, count = tumours.n_known[row], results[row, 0], int(results[row, 3])
    for p in range(count):
        order, length = out.orders[p], out.lengths[p]
        for t in range(length):
            order[t] = events[order[t]]
        event, absence = int64(0), np.inf  # An empty tumour's event 0 must stay absent.
        if len(events):
            event, absence = events[p // 2 % (k if k else len(events))], 0.0 if k else 1.0
        m = reinsert(tables, work, order, length, event, absence, 1.0, count > 0)[1]
        weight = slopes[row] * math.exp(out.log_weights[p] - log_q) / count
        add_gradient(tables, work, event, m, weight, totals)
        for i in range(by_row.shape[1]):
            by_row[row, i] += work.sums[0, i]
