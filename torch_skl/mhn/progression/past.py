"""Which of a tumour's events came first, when each arrived, and which unknown ones did."""

import numpy as np

from torch_skl.mhn.progression.draws import Draws, draws, follow, places, step_cost
from torch_skl.mhn.progression.estimates import Budget
from torch_skl.mhn.progression.lattice import affordable, lattices
from torch_skl.mhn.progression.tumours import Floats, Integers, Tumours


def precedence(tumours: Tumours, budget: Budget) -> tuple[Floats, Floats, Floats]:
    """Return P(A before B) over the tumours known to have both, its error, and their number.

    All are (d, d). The first two are NaN where no tumour has both, and on the diagonal.
    """
    d = tumours.n_events
    tumours = tumours[tumours.present.sum(1) > 1]
    sums = np.zeros((3, d * d))

    def add(rows: Integers, events: Integers, before: Floats, errors: Floats | float) -> None:
        known = np.take_along_axis(tumours.present[rows], events, 1)  # (n, m)
        weights = tumours.counts[rows, None, None] * (known[:, :, None] & known[:, None])
        pairs = (d * events[:, :, None] + events[:, None]).ravel()
        terms = [weights * before, (weights * errors) ** 2, weights.astype(float)]
        for total, term in zip(sums, terms, strict=True):
            np.add.at(total, pairs, term.ravel())

    exact = affordable(tumours, budget.seconds)
    for rows, lattice in lattices(tumours, exact):
        add(rows, lattice.events, lattice.precedence(), 0.0)
    for rows, chains in draws(tumours, ~exact, budget):
        add(rows, *_sampled_precedence(tumours[rows], chains))
    first, variances, together = sums.reshape(3, d, d)
    np.fill_diagonal(together, 0)
    divisors = np.where(together > 0, together, np.nan)
    return np.minimum(first / divisors, 1), np.sqrt(variances) / divisors, together


def event_times(tumour: Tumours, budget: Budget) -> tuple[Floats, Floats]:
    """Return the mean relative time of one tumour's present events, and its error: each (d,)."""
    exact = affordable(tumour, budget.seconds / 30)  # The integral takes about 30 solves.
    for _, lattice in lattices(tumour, exact):
        times = np.zeros(tumour.n_events)
        times[lattice.events] = lattice.relative_times()
        return times, np.zeros_like(times)
    ((_, chains),) = draws(tumour, ~exact, budget, extra=timing_cost(tumour))
    (times,), (errors,) = chains.average(draw_times(chains, orders) for orders in chains)
    return times, errors


def unknown_probs(tumours: Tumours, budget: Budget) -> tuple[Floats, Floats]:
    """Return each unknown event's probability to be present, and its error: (n, d), else NaN."""
    gaps = np.flatnonzero(tumours.unknown.any(1))
    probs, errors = np.zeros((2, *tumours.unknown.shape))
    exact = affordable(tumours[gaps], budget.seconds)
    for rows, lattice in lattices(tumours[gaps], exact):
        probs[gaps[rows, None], lattice.events] = lattice.precedence().diagonal(0, 1, 2)
    extra = tumours.unknown.sum() / max(len(gaps), 1) * step_cost(tumours.n_events)
    for rows, chains in draws(tumours[gaps], ~exact, budget, extra=extra):
        probs[gaps[rows]], errors[gaps[rows]] = chains.average(chains.presence() for _ in chains)
    probs[~tumours.unknown] = errors[~tumours.unknown] = np.nan
    return np.minimum(probs, 1), errors


def draw_times(chains: Draws, orders: Integers) -> Floats:
    """Draw each event's time over the time of observation, given the orders: (n, d)."""
    tumours = chains.tumours
    # Given the order, each wait is exponential with the total rate of its state.
    log_rates = follow(tumours, orders)[1]
    log_rates[:, 1:] += tumours.omega[orders].cumsum(1)
    waits = chains.random.exponential(np.exp(log_rates.min(1, keepdims=True) - log_rates))
    clock = waits.cumsum(1)
    return np.take_along_axis(clock / clock[:, -1:], places(orders, tumours.n_events), 1)


def timing_cost(tumours: Tumours) -> float:
    """Estimate the nanoseconds that `draw_times` takes for each event of an order."""
    return 100 + 5 * tumours.n_events


def _sampled_precedence(tumours: Tumours, chains: Draws) -> tuple[Integers, Floats, Floats]:
    # Absent events pad the shorter tumours.
    events = np.argsort(~tumours.present, axis=1, kind="stable")[:, : tumours.present.sum(1).max()]
    repeated = np.tile(events, (chains.n_chains, 1))
    each = (np.take_along_axis(places(orders, tumours.n_events), repeated, 1) for orders in chains)
    return events, *chains.average(steps[:, :, None] < steps[:, None] for steps in each)
