"""The substitution in torch's own operations, which can be differentiated any number of times."""

from collections.abc import Iterator

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from torch_skl.mhn.solvers.lattice.cover import Batch
from torch_skl.mhn.solvers.lattice.plan import Plan
from torch_skl.mhn.solvers.lattice.tiles import Indices

# What autograd keeps of a second derivative, for each state and event.
_BYTES_PER_RATE = 128


def log_probs(plan: Plan, theta: Tensor, offsets: Tensor | None, memory_limit: float) -> Tensor:
    """Return log q at the plan's genotypes. ``offsets`` are (groups, d)."""
    needed = _BYTES_PER_RATE * (plan.n_states * len(theta) + plan.n_completions)
    if needed > memory_limit:
        raise ValueError(
            f"second derivatives at these genotypes need {needed / 2**30:,.3g} GiB; raise "
            "ExactSolver's memory_limit, or add them up over parts of the cohort"
        )
    log_bases = theta.diagonal()[None] if offsets is None else theta.diagonal() + offsets
    values = log_bases.flatten()[:0].sum().expand(plan.n_rows)  # Zeros, in the graph.
    for batch in plan.batches:
        log_q, places = _solve(batch, theta, log_bases)
        for rows, states in _completions(batch):
            sums = log_q[_tensor(places[states], theta)].logsumexp(1)
            values = values.index_add(0, _tensor(rows, theta), sums)
    return values


def _solve(batch: Batch, theta: Tensor, log_bases: Tensor) -> tuple[Tensor, Indices]:
    """Return log q at all states, by their number of events; and each state's place in that."""
    lattices = np.repeat(np.arange(len(batch.members)), np.diff(batch.starts))
    positions = np.arange(len(lattices)) - batch.starts[lattices]
    bits = (batch.members << batch.members.cumsum(1)) >> 1  # (lattices, d): 0 for other events
    present = (positions[:, None] & bits[lattices]) > 0  # (states, d)
    levels, places = present.sum(1), np.empty(len(lattices), np.int64)

    parts: list[Tensor] = []
    n_done, outflows = 0, theta.new_zeros(0, len(theta))
    for level in range(levels.max() + 1):
        states = np.flatnonzero(levels == level)
        has = _tensor(present[states], theta)
        log_rates = log_bases[_tensor(batch.groups[lattices[states]], theta)]
        log_rates = (log_rates + has.to(theta.dtype) @ theta.T).masked_fill(has, -torch.inf)
        log_q = -F.pad(log_rates, (0, 1)).logsumexp(1)
        if level:
            events = np.nonzero(present[states])[1].reshape(len(states), level)
            sources = places[states[:, None] - bits[lattices[states, None], events]]
            sources -= n_done - len(outflows)
            log_q = log_q + outflows[_tensor(sources, theta), _tensor(events, theta)].logsumexp(1)
        parts.append(log_q)
        places[states] = n_done + np.arange(len(states))
        n_done, outflows = n_done + len(states), log_q[:, None] + log_rates
    return torch.cat(parts), places


def _completions(batch: Batch) -> Iterator[tuple[Indices, Indices]]:
    """Yield the rows with u unknown entries, and their completions (rows, 2^u), for each u."""
    rows, free = batch.rows, batch.free
    states = (batch.starts[batch.homes] + batch.positions)[:, None]
    while len(rows):
        done = free == 0
        yield rows[done], states[done]
        rows, states, free = rows[~done], states[~done], free[~done]
        lowest = free & -free
        states, free = np.hstack([states, states + lowest[:, None]]), free - lowest


def _tensor(array: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(array).to(like.device)
