"""MCMC against importance sampling from a fixed proposal, with the likelihood written out."""

import numpy as np
import pytest
import torch

from tests.dense import all_states
from torch_skl.mhn import MHN, Cohort, posterior
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.sparse import prior

pytestmark = pytest.mark.filterwarnings("ignore:.*not mixed")
N = 400_000
TWO, THREE = [14, 12, 3, 15], [9, 6, 2, 8, 5, 1, 1, 3]


def cohort_of(counts, unknown=0):
    """Tumours by genotype, then some that have event 0 and were not profiled for the others."""
    states = all_states(len(counts).bit_length() - 1).double()
    rows = states.repeat_interleave(torch.tensor(counts), 0)
    partial = torch.full((unknown, states.shape[1]), torch.nan).index_fill(1, torch.tensor(0), 1)
    return Cohort.from_samples(torch.cat([rows, partial]), keep_incomplete=True)


def log_likelihoods(thetas, counts, unknown=0):
    """For (N, d + 1, d), by following the flow of tumours through all genotypes."""
    d = thetas.shape[2]
    inflow, seen = [1.0] + [0.0] * (2**d - 1), []
    for number, state in enumerate(all_states(d).numpy()):
        logs = thetas @ state
        rates = {i: np.exp(logs[:, i] + thetas[:, i, i]) for i in range(d) if not state[i]}
        stay = inflow[number] / (np.exp(logs[:, d]) + sum(rates.values()))
        seen.append(stay * np.exp(logs[:, d]))
        for i, rate in rates.items():
            inflow[number + 2**i] += stay * rate
    return counts @ np.log(seen) + unknown * np.log(sum(seen[1::2]))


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


@pytest.fixture(params=["exact likelihood", "orders alone"])
def route(request, monkeypatch):
    """Large cohorts do without the exact likelihood."""
    if request.param == "orders alone":
        monkeypatch.setattr(Problem, "exact", None)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(("counts", "unknown"), [(TWO, 0), (THREE, 6)])
def test_the_sparse_posterior(counts, unknown):
    cohort, random = cohort_of(counts, unknown), np.random.RandomState(0)
    d = cohort.n_events
    shares = random.dirichlet([d, prior.SLAB_COUNT, prior.SLAB_COUNT], N).cumsum(1)
    kinds = (random.rand(N, d + 1, d, 1) > shares[:, None, None, :2]).sum(3)
    thetas = np.array([0, *prior.SLABS])[kinds] * random.randn(N, d + 1, d)
    spread = random.gamma(prior.OMEGA_PRECISION[0], 1 / prior.OMEGA_PRECISION[1], (N, 1)) ** -0.5
    thetas[:, d] = prior.OMEGA_MEAN_SD * random.randn(N, 1) + spread.clip(max=9) * random.randn(
        N, d
    )
    log_weights = with_base_rates(thetas, random) + log_likelihoods(thetas, counts, unknown)
    # The base rates' gamma prior, with its own rate integrated out.
    base, (shape, rate) = thetas.diagonal(0, 1, 2), prior.BASE_RATE
    log_weights += prior.BASE_SHAPE * base.sum(1)
    log_weights -= (shape + d * prior.BASE_SHAPE) * np.log(rate + np.exp(base).sum(1))
    weights = normalised(log_weights)

    options = {"method": "full", "chains": 1, "draws": 2500, "progress": False}
    draws = posterior(MHN.from_cohort(cohort), cohort, **options).draws[0].numpy()
    assert_same_moments(draws, thetas, weights)
    np.testing.assert_allclose((draws > 0).mean(0), np.tensordot(weights, thetas > 0, 1), atol=0.06)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(("name", "observation"), [("l1", False), ("symmetric", True)])
def test_a_penalty_as_the_prior(name, observation):
    cohort, random, lam = cohort_of(TWO, 5), np.random.RandomState(0), 0.05
    thetas = random.laplace(size=(N, 3, 2)) / 1.5
    thetas[:, 2] *= observation
    a, b, omega = thetas[:, 0, 1], thetas[:, 1, 0], np.abs(thetas[:, 2]).sum(1)
    penalty = np.abs(a) + np.abs(b) if name == "l1" else np.sqrt(a**2 + b**2 - a * b) + omega
    log_weights = 1.5 * (np.abs(a) + np.abs(b) + omega) - cohort.n_samples * lam * penalty
    log_weights += with_base_rates(thetas, random) + log_likelihoods(thetas, TWO, 5)

    model = MHN.from_cohort(cohort, observation=observation)
    post = posterior(model, cohort, name, lam=lam, method="full", chains=1, draws=1200)
    rows = 2 + observation
    assert_same_moments(post.draws[0].numpy(), thetas[:, :rows], normalised(log_weights))
