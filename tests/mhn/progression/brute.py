"""Answers by enumeration, written from the model's definition alone."""

import itertools
import math

import numpy as np
import pandas as pd
import torch
from scipy import integrate, linalg

from tests.dense import seeded_theta
from torch_skl.mhn import MHN, Cohort, ExactSolver

NAMES = list("ABCDE")
OMEGA = [0.9, -0.6, 0.3, 1.2, -1.0]


def small_model(observation, scale=0.7):
    theta = seeded_theta(5, seed=3, scale=scale)
    if observation:
        theta = torch.cat([theta, torch.tensor([OMEGA])])
    return MHN.from_theta(theta, ExactSolver(), names=NAMES)


def with_tissues(model, cohort):
    """The model with a β for the cohort's covariates."""
    extended = MHN.from_cohort(cohort, ExactSolver(), observation=model.observation)
    extended.theta.data = model.theta.data.clone()
    extended.beta.data = torch.from_numpy(np.random.RandomState(0).randn(*extended.beta.shape))
    return extended


def subsets(events=NAMES):
    return [list(s) for k in range(len(events) + 1) for s in itertools.combinations(events, k)]


def vector(present, unknown=()):
    return [math.nan if name in unknown else float(name in present) for name in NAMES]


def cohort_of(tumours, counts, covariates=None):
    """A cohort of (present, unknown), or of (present, unknown, calls) with calls such as "BA"."""
    states = torch.tensor([vector(*tumour[:2]) for tumour in tumours], dtype=torch.float64)
    calls = [(row, *call) for row, each in enumerate(tumours) if len(each) == 3 for call in each[2]]
    orders = pd.DataFrame(calls, columns=["row", "first", "second"]) if calls else None
    return Cohort(states, torch.tensor(counts), NAMES, covariates=covariates, orders=orders)


def rates(model, tumour):
    """The rate of each absent event, and under None that of observation."""
    theta = model.theta.tolist()
    present = [model.names.index(name) for name in tumour]
    found = {
        name: math.exp(theta[i][i] + sum(theta[i][j] for j in present))
        for i, name in enumerate(model.names)
        if name not in tumour
    }
    found[None] = math.exp(sum(theta[-1][j] for j in present)) if model.observation else 1.0
    return found


def path_prob(model, order, start=()):
    prob = 1.0
    for step, event in enumerate([*order, None]):
        competing = rates(model, [*start, *order[:step]])
        prob *= competing[event] / sum(competing.values())
    return prob


def joint_orders(model, present, unknown=(), calls=()):
    """Every order that ends in the tumour, with its probability times the weight of the calls."""
    return {
        order: path_prob(model, order)
        * math.prod(0.9 if order.index(a) < order.index(b) else 0.1 for a, b in calls)
        for extra in subsets(unknown)
        for order in itertools.permutations([*present, *extra])
    }


def orders(model, present, unknown=(), calls=()):
    """Every order with its probability given the tumour, likeliest first."""
    joint = joint_orders(model, present, unknown, calls)
    total = sum(joint.values())
    return {order: joint[order] / total for order in sorted(joint, key=joint.get, reverse=True)}


def precedence(models, tumours, counts):
    sums, together = np.zeros((2, 5, 5))
    for model, tumour, count in zip(models, tumours, counts, strict=True):
        for order, prob in orders(model, *tumour).items():
            known = [NAMES.index(name) for name in order if name in tumour[0]]
            for a, b in itertools.combinations(known, 2):
                sums[a, b] += count * prob
                together[[a, b], [b, a]] += count * prob
    return sums / np.where(together > 0, together, np.nan)


def event_times(model, present, unknown=(), calls=()):
    """Given an order, E[wait i / sum of waits] = ∫ 1 / (r_i + s) · Π_j r_j / (r_j + s) ds."""
    histories = orders(model, present, unknown, calls)
    exits, earlier = (
        np.full((len(histories), 6), 1e200),
        np.zeros((len(histories), 6, len(present))),
    )
    for row, order in enumerate(histories):
        for step in range(len(order) + 1):
            exits[row, step] = sum(rates(model, order[:step]).values())
            earlier[row, step] = [histories[order] * (x not in order[:step]) for x in present]

    def integrand(log_s):
        s = math.exp(log_s)
        shares = s / (exits + s) * (exits / (exits + s)).prod(1, keepdims=True)
        return np.einsum("os,ose->e", shares, earlier)

    times, _ = integrate.quad_vec(integrand, -70, 70, epsabs=1e-10, points=range(-60, 70, 10))
    return dict(zip(present, times, strict=True))


def next_events(model, present, unknown=(), calls=()):
    probs = {name: 0.0 for name in NAMES if name not in present}
    for order, prob in orders(model, present, unknown, calls).items():
        competing = rates(model, order)
        del competing[None]
        for name, rate in competing.items():
            probs[name] += prob * rate / sum(competing.values())
    return probs


def risk(model, present, unknown, time):
    states = [frozenset(state) for state in subsets()]
    generator, start = np.zeros((32, 32)), np.zeros(32)
    for row, state in enumerate(states):
        for name, rate in rates(model, state).items():
            if name is not None:
                generator[row, [states.index(state | {name}), row]] += rate, -rate
    for order, prob in orders(model, present, unknown).items():
        start[states.index(frozenset(order))] += prob
    later = start @ linalg.expm(generator * time)
    absent = [name for name in NAMES if name not in [*present, *unknown]]
    return {name: later @ [name in state for state in states] for name in absent}


def assert_within_errors(found, expected, most=0.02):
    """The answer was sampled, and lies within its standard errors, which are small."""
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert 0 < found.standard_errors[name] < most
        assert abs(found[name] - value) < 4.5 * found.standard_errors[name]
