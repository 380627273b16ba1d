"""MCMC against importance sampling from a fixed proposal, with the likelihood written out."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch

from tests.dense import all_states
from torch_skl.mhn import MHN, Cohort, posterior
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.sparse import prior

pytestmark = pytest.mark.filterwarnings("ignore:.*(not mixed|too few)")
N = 400_000
TWO, THREE = [14, 12, 3, 15], [9, 6, 2, 8, 5, 1, 1, 3]
FEW = [3, 2, 1, 3, 2, 1, 1, 2]


#: Calls for each tumour of a genotype. Some contradict each other.
CALLS = {3: [(1, 0)], 5: [(2, 0)], 7: [(2, 1), (0, 1), (0, 2), (2, 0)]}


def cohort_of(counts, unknown=0, calls=None):
    """Tumours by genotype, then some that have event 0 and were not profiled for the others."""
    states = all_states(len(counts).bit_length() - 1).double()
    rows = states.repeat_interleave(torch.tensor(counts), 0)
    partial = torch.full((unknown, states.shape[1]), torch.nan).index_fill(1, torch.tensor(0), 1)
    table = pd.DataFrame(torch.cat([rows, partial]).numpy()).add_prefix("G")
    orders = [
        (tumour, f"G{first}", f"G{second}")
        for tumour, genotype in enumerate(np.arange(len(counts)).repeat(counts))
        for first, second in (calls or {}).get(genotype, [])
    ]
    orders = pd.DataFrame(orders, columns=["id", "first", "second"]) if calls else None
    return Cohort.from_samples(table, keep_incomplete=True, orders=orders)


def log_likelihoods(thetas, counts, unknown=0, calls=None):
    """For (N, d + 1, d), over all orders. Also the share with events 0 and 1 that had 0 first."""
    d = thetas.shape[2]
    plain, weighed, early = np.zeros((3, 2**d, len(thetas)))

    def follow(order, inflow):
        logs = thetas[:, :, order].sum(2)
        rates = {i: np.exp(logs[:, i] + thetas[:, i, i]) for i in range(d) if i not in order}
        stay = inflow / (np.exp(logs[:, d]) + sum(rates.values()))
        seen, number = stay * np.exp(logs[:, d]), sum(2**i for i in order)
        own = (calls or {}).get(number, [])
        weight = np.prod([0.9 if order.index(a) < order.index(b) else 0.1 for a, b in own])
        plain[number] += seen
        weighed[number] += weight * seen
        if number & 3 == 3 and order.index(0) < order.index(1):
            early[number] += weight * seen
        for i, rate in rates.items():
            follow([*order, i], stay * rate)

    follow([], 1.0)
    share = counts @ (early / weighed) / sum(counts[3::4])
    return counts @ np.log(weighed) + unknown * np.log(sum(plain[1::2])), share


def with_base_rates(thetas, random):
    """Draw the diagonal from a wide normal. Returns minus the log of that density."""
    noise = random.randn(N, thetas.shape[2])
    thetas[:, range(noise.shape[1]), range(noise.shape[1])] = 1.2 * noise - 0.6
    return (noise**2).sum(1) / 2


def normalised(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    assert weights.sum() ** 2 / (weights**2).sum() > 1000
    return weights / weights.sum()


def assert_same_moments(draws, thetas, weights):
    mean = np.tensordot(weights, thetas, 1)
    spread = np.tensordot(weights, (thetas - mean) ** 2, 1) ** 0.5
    assert (np.abs(draws.mean(0) - mean) <= 0.17 * spread).all()
    np.testing.assert_allclose(draws.std(0), spread, rtol=0.15)


def share_of(post):
    return post.precedence().set_index(["first", "second"])["mean"]["G0", "G1"]


@pytest.fixture(params=["exact likelihood", "orders alone"])
def route(request, monkeypatch):
    """Large cohorts do without the exact likelihood."""
    if request.param == "orders alone":
        monkeypatch.setattr(Problem, "exact", None)


CASES = {"two": (TWO, 0, None), "three": (THREE, 6, None), "calls": (FEW, 3, CALLS)}


@cache
def sparse_reference(case):
    """Return θ, their weights, and the share of tumours that had event 0 before event 1."""
    counts, unknown, calls = CASES[case]
    random = np.random.RandomState(0)
    d = len(counts).bit_length() - 1
    shares = random.dirichlet([d, prior.SLAB_COUNT, prior.SLAB_COUNT], N).cumsum(1)
    kinds = (random.rand(N, d + 1, d, 1) > shares[:, None, None, :2]).sum(3)
    thetas = np.array([0, *prior.SLABS])[kinds] * random.randn(N, d + 1, d)
    spread = random.gamma(prior.OMEGA_PRECISION[0], 1 / prior.OMEGA_PRECISION[1], (N, 1)) ** -0.5
    thetas[:, d] = prior.OMEGA_MEAN_SD * random.randn(N, 1) + spread.clip(max=9) * random.randn(
        N, d
    )
    log_weights = with_base_rates(thetas, random)
    log_likelihood, shares = log_likelihoods(thetas, counts, unknown, calls)
    log_weights += log_likelihood
    # The base rates' gamma prior, with its own rate integrated out.
    base, (shape, rate) = thetas.diagonal(0, 1, 2), prior.BASE_RATE
    log_weights += prior.BASE_SHAPE * base.sum(1)
    log_weights -= (shape + d * prior.BASE_SHAPE) * np.log(rate + np.exp(base).sum(1))
    weights = normalised(log_weights)
    kept = weights > 1e-9
    return thetas[kept], weights[kept], weights @ shares


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("case", CASES)
def test_the_sparse_posterior(case):
    thetas, weights, share = sparse_reference(case)
    cohort = cohort_of(*CASES[case])
    options = {"method": "full", "chains": 1, "draws": 2500, "progress": False}
    post = posterior(MHN.from_cohort(cohort), cohort, **options)
    draws = post.draws[0].numpy()
    assert share_of(post) == pytest.approx(share, abs=0.04)
    assert_same_moments(draws, thetas, weights)
    np.testing.assert_allclose((draws > 0).mean(0), np.tensordot(weights, thetas > 0, 1), atol=0.06)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(
    ("name", "observation", "calls"), [("l1", False, None), ("symmetric", True, CALLS)]
)
def test_a_penalty_as_the_prior(name, observation, calls):
    cohort, random, lam = cohort_of(TWO, 5, calls), np.random.RandomState(0), 0.05
    thetas = random.laplace(size=(N, 3, 2)) / 1.5
    thetas[:, 2] *= observation
    a, b, omega = thetas[:, 0, 1], thetas[:, 1, 0], np.abs(thetas[:, 2]).sum(1)
    penalty = np.abs(a) + np.abs(b) if name == "l1" else np.sqrt(a**2 + b**2 - a * b) + omega
    log_weights = 1.5 * (np.abs(a) + np.abs(b) + omega) - cohort.n_samples * lam * penalty
    log_weights += with_base_rates(thetas, random)
    log_likelihood, shares = log_likelihoods(thetas, TWO, 5, calls)
    weights = normalised(log_weights + log_likelihood)

    model = MHN.from_cohort(cohort, observation=observation)
    post = posterior(model, cohort, name, lam=lam, method="full", chains=1, draws=1200)
    rows = 2 + observation
    assert_same_moments(post.draws[0].numpy(), thetas[:, :rows], weights)
    assert share_of(post) == pytest.approx(weights @ shares, abs=0.04)
