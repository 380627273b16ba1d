"""The MHN written out as a dense linear system: the reference that the solvers must match.

Seeded inputs come from NumPy's RandomState, whose stream is the same in every version.
"""

from itertools import combinations, permutations

import numpy as np
import torch


def all_states(d):
    """All 2^d genotypes; bit i of the row number is event i."""
    return (torch.arange(2**d)[:, None] >> torch.arange(d)) & 1


def state_index(states):
    return (states.long() << torch.arange(states.shape[1])).sum(1)


def dense_operator(theta):
    """I − Q of a classical MHN."""
    d = len(theta)
    states = all_states(d)
    rates = (theta.diagonal() + states.double() @ theta.T).exp() * (1 - states)
    source, event = (states == 0).nonzero().T
    operator = (1 + rates.sum(1)).diag()
    return operator.index_put((source + (1 << event), source), -rates[source, event])


def dense_q(theta):
    """q_θ at `all_states`, differentiable in θ."""
    start = torch.zeros(2 ** len(theta), dtype=torch.float64)
    start[0] = 1
    return torch.linalg.solve(dense_operator(theta), start)


def dense_prob(theta, states, *, offsets=None, unknown=None):
    """q_θ at each state, under its own offsets and summed over its unknown entries."""
    matches = all_states(len(theta)).bool() == states.bool()[:, None]  # (n, 2^d, d)
    if unknown is not None:
        matches |= unknown[:, None]
    if offsets is None:
        return matches.all(2).double() @ dense_q(theta)
    return (matches.all(2) * torch.stack([dense_q(theta + row.diag()) for row in offsets])).sum(1)


def enumerated_prob(theta, states, *, offsets=None, unknown=None, calls=None):
    """The same as a sum over every order of the events, weighed by calls (row, first, second).

    It is differentiable, and quick for up to about 6 events in a row.
    """
    d = len(theta)
    effects = theta - theta.diagonal().diag()
    values = []
    for row, state in enumerate(states.bool()):
        log_bases = theta.diagonal() + (0 if offsets is None else offsets[row])
        pairs = [] if calls is None else calls[calls[:, 0] == row, 1:].tolist()
        present = state.nonzero()[:, 0].tolist()
        optional = [] if unknown is None else (unknown[row] & ~state).nonzero()[:, 0].tolist()
        total = 0
        for size in range(len(optional) + 1):
            orders = [
                order
                for added in combinations(optional, size)
                for order in permutations([*present, *added])
            ]
            weights = [
                np.prod([0.9 if order.index(a) < order.index(b) else 0.1 for a, b in pairs])
                for order in orders
            ]
            steps = torch.eye(d, dtype=theta.dtype)[torch.tensor(orders, dtype=torch.int64)]
            prefixes = torch.cat([steps.new_zeros(len(orders), 1, d), steps.cumsum(1)], 1)
            rates = (log_bases + prefixes @ effects.T).exp() * (1 - prefixes)  # (orders, k + 1, d)
            probs = (rates[:, :-1] * steps).sum(2).prod(1) / (1 + rates.sum(2)).prod(1)
            total = total + probs @ torch.tensor(weights, dtype=theta.dtype)
        values.append(total)
    return torch.stack(values)


def seeded_theta(d, seed=0, scale=0.7):
    """A θ with every effect non-zero."""
    return torch.from_numpy(scale * np.random.RandomState(seed).randn(d, d) - np.eye(d))


def seeded_offsets(n, d, seed=0):
    return torch.from_numpy(np.random.RandomState([seed, 1]).randn(n, d))


def seeded_states(n, d, seed=0, share=0.4):
    """Random genotypes, with the empty and the full one first."""
    states = torch.from_numpy(np.random.RandomState([seed, 2]).rand(n, d) < share)
    states[0], states[1] = False, True
    return states


def seeded_unknown(states, seed=0, share=0.3):
    """Mark some of the absent entries as unknown."""
    return torch.from_numpy(np.random.RandomState([seed, 3]).rand(*states.shape) < share) & ~states


def seeded_calls(states, seed=0, mean=0.6):
    """Random calls (row, first, second), with repeats and contradictions; ``mean`` to a pair."""
    random = np.random.RandomState([seed, 4])
    calls = [
        (row, *pair)
        for row, state in enumerate(states)
        for pair in permutations(state.nonzero()[:, 0].tolist(), 2)
        for _ in range(random.poisson(mean / 2))
    ]
    return torch.tensor(calls, dtype=torch.int64).view(-1, 3)


def value_and_gradient(evaluate, theta):
    """Return evaluate(θ), and the gradient of a weighted sum of it with weights of both signs."""
    theta = theta.clone().requires_grad_()
    values = evaluate(theta)
    weights = torch.arange(len(values), dtype=values.dtype, device=values.device).cos()
    return values.detach(), torch.autograd.grad(values @ weights, theta)[0]


def values_and_gradients(prob, theta, offsets, states, unknown=None, **facts):
    """The same for a solver's method or `dense_prob`, with gradients in θ and the offsets."""
    theta, offsets = theta.clone().requires_grad_(), offsets.clone().requires_grad_()
    values = prob(theta, states, offsets=offsets, unknown=unknown, **facts)
    weights = torch.arange(len(values), dtype=values.dtype, device=values.device).cos()
    return values.detach(), *torch.autograd.grad(values @ weights, (theta, offsets))


def dense_value_and_gradient(theta, states):
    return value_and_gradient(lambda theta: dense_q(theta)[state_index(states)], theta)
