"""Which events a tumour may gain: next, or within some time."""

import math

import numpy as np

from torch_skl.mhn.progression.draws import draws, pooled
from torch_skl.mhn.progression.estimates import Budget
from torch_skl.mhn.progression.lattice import affordable, lattices
from torch_skl.mhn.progression.tumours import Flags, Floats, Integers, Tumours, log_sum

#: Exact risks follow all subsets of at most this many events to come; the fewer, at any rates.
_MOST_SPARSE, _MOST_DENSE = 18, 8
_GROUPS, _RUNS = 32, 16
_PRECISE_ENOUGH = 0.002


def next_events(
    tumours: Tumours, budget: Budget, *, before_observation: bool = False
) -> tuple[Floats, Floats]:
    """Return each event's probability to come next, and its error: each (n, d).

    They are means over the ways to fill in the unknown entries.
    """
    probs = _next(tumours, before_observation)
    errors, gaps = np.zeros_like(probs), np.flatnonzero(tumours.unknown.any(1))
    tumours, probs[gaps] = tumours[gaps], 0
    exact = affordable(tumours, budget.seconds, completions=True)
    for rows, lattice in lattices(tumours, exact):
        for among, completed, weights in lattice.completions():
            shares = weights[:, None] * _next(completed, before_observation)
            np.add.at(probs, gaps[rows[among]], shares)
    for rows, chains in draws(tumours, ~exact, budget, extra=5 * tumours.n_events):
        each = (_next(chains.completed(orders), before_observation) for orders in chains)
        probs[gaps[rows]], errors[gaps[rows]] = chains.average(each)
    return np.minimum(probs, 1), errors


def risk(tumour: Tumours, time: float, budget: Budget) -> tuple[Floats, Floats]:
    """Return each absent event's probability to arrive within this time, and its error: (d,)."""
    risks = np.zeros(tumour.n_events)
    if time == 0 or (tumour.present | tumour.unknown).all():
        return risks, risks
    starts, weights = _starts(tumour, budget)
    # No observation competes any more, and time runs on the model's own clock.
    left = np.flatnonzero(~tumour.present[0])
    effects = tumour.effects(left)[:, left] + tumour.omega[left, None]  # j on i
    first = tumour.log_rates()[0, left] + tumour.omega @ tumour.present[0] + math.log(time)
    starts, errors = starts[:, left], np.zeros_like(risks)
    exact = _exact_risk(first, effects, starts, weights[0], budget) if len(weights) == 1 else None
    if exact is None:
        risks[left], errors[left] = _sampled_risk(first, effects, starts, weights, budget)
    else:
        risks[left] = exact
    return risks.clip(0, 1), errors


def _next(tumours: Tumours, before_observation: bool) -> Floats:
    log_rates = tumours.log_rates()
    if not before_observation:
        log_rates[~tumours.present.all(1), -1] = -np.inf
    return np.exp(log_rates[:, :-1] - log_sum(log_rates)[:, None])


def _starts(tumour: Tumours, budget: Budget) -> tuple[Flags, Floats]:
    """Return (s, d) completions, and their weights: (1, s) if exact, else a row for each chain."""
    if not tumour.unknown.any():
        return tumour.present, np.ones((1, 1))
    exact = affordable(tumour, budget.seconds, completions=True)
    for _, lattice in lattices(tumour, exact):
        _, parts, weights = zip(*lattice.completions(), strict=True)
        return np.concatenate([part.present for part in parts]), np.concatenate(weights)[None]
    ((_, chains),) = draws(tumour, ~exact, budget)
    starts = np.concatenate([chains.completed(orders).present for orders in chains])
    return starts, np.tile(np.eye(chains.n_chains), chains.passes) / chains.passes


def _log_rates(first: Floats, effects: Floats, states: Flags) -> Floats:
    return np.where(states, -np.inf, first + states @ np.where(np.isinf(effects), 0, effects))


def _rates(log_rates: Floats) -> Floats:
    return np.exp(np.minimum(log_rates, 600))


def _exact_risk(
    first: Floats, effects: Floats, starts: Flags, weights: Floats, budget: Budget
) -> Floats | None:
    """Solve the forward equation over one unit of time, or return None if that takes too long."""
    from scipy import linalg, sparse, special

    m = len(first)
    if m > _MOST_SPARSE or (m > _MOST_DENSE and 60 * m * 2**m > 1e9 * budget.seconds):
        return None
    bits = 1 << np.arange(m)
    states = (np.arange(2**m)[:, None] & bits) > 0
    rates = _rates(_log_rates(first, effects, states))
    exits = rates.sum(1)
    source, event = np.nonzero(~states)
    flows = sparse.csr_array((rates[source, event], (source | bits[event], source)), (2**m, 2**m))
    now = np.bincount(starts @ bits, weights, 2**m)

    fastest = max(exits.max(), 1.0)
    n_ticks = fastest + 8 * math.sqrt(fastest) + 20
    if n_ticks * (flows.nnz + 3 * len(now) + 10_000) > 1e9 * budget.seconds:
        if m > _MOST_DENSE or fastest > 1e9:
            return None
        return linalg.expm(flows.toarray() - np.diag(exits)) @ now @ states
    # Uniformisation: the tumour may jump at each tick of a Poisson clock as fast as any state.
    ticks, later, stays = np.arange(int(n_ticks)), np.zeros_like(now), 1 - exits / fastest
    for chance in np.exp(ticks * math.log(fastest) - fastest - special.gammaln(ticks + 1)):
        later += chance * now
        now = stays * now + flows @ now / fastest
    return later @ states


def _sampled_risk(
    first: Floats, effects: Floats, starts: Flags, weights: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """Simulate in independent groups, each from its own chain's starts."""
    random = np.random.default_rng(budget.seed)
    groups = weights if len(weights) > 1 else np.broadcast_to(weights, (_GROUPS, len(starts)))
    sums, n_runs, nanoseconds = np.zeros((2, len(groups), len(first))), 0, 0.0
    while True:
        runs = _RUNS + min(n_runs, 2**14 // len(first))
        states = starts[np.concatenate([random.choice(len(starts), runs, p=p) for p in groups])]
        outcomes = _run(_log_rates(first, effects, states), effects, random)
        sums += outcomes.reshape(2, len(groups), runs, -1).sum(2)
        n_runs += runs
        nanoseconds += (outcomes[0].sum() + 2 * len(states)) * 15 * (len(first) + 10)
        # An event's summed hazard has the same mean as its arrival, and varies far less if it is
        # rare. This mix of the two is the best for an event that has a constant rate.
        arrivals, hazards = sums / n_runs
        p = arrivals.mean(0).clip(1e-9, 1 - 1e-9)
        mix = -(1 - p) * np.log1p(-p) / p
        risks, errors = pooled(arrivals + mix * (hazards - arrivals), n_runs * len(groups))
        enough = errors.max() * math.sqrt(budget.seconds) < _PRECISE_ENOUGH
        if (enough and n_runs > 10 * _RUNS) or nanoseconds > 1e9 * budget.seconds:
            return risks, errors


def _run(log_rates: Floats, effects: Floats, random: np.random.Generator) -> Floats:
    """Grow tumours for one unit of time. Return which events arrived, and their summed hazards."""
    arrivals, hazards = outcomes = np.zeros((2, *log_rates.shape))
    rows: Integers = np.arange(len(log_rates))
    time_left = np.ones(len(rows))
    while len(rows):
        rates = _rates(log_rates)
        ladder = rates.cumsum(1)
        with np.errstate(divide="ignore", over="ignore"):
            waits = random.standard_exponential(len(rows)) / ladder[:, -1]
        hazards[rows] += rates * np.minimum(waits, time_left)[:, None]
        growing = waits < time_left
        rows, ladder, time_left = rows[growing], ladder[growing], (time_left - waits)[growing]
        events = (ladder <= random.random((len(rows), 1)) * ladder[:, -1:]).sum(1)
        arrivals[rows, events] = 1
        log_rates = log_rates[growing] + effects[events]
    return outcomes
