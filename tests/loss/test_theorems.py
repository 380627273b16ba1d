"""The paper's three theorems, on seeded random vectors."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from torch_skl import shifted_kl_div

each_seed = pytest.mark.parametrize("seed", range(5))
each_mode = pytest.mark.parametrize("mode", ["static", "dynamic"])


def draw(seed, rows=200, n=8):
    """Rows of p and of q, each with sum 1, and a shift with q > −ε."""
    rng = np.random.RandomState(seed)
    eps = rng.uniform(0.01, 0.2, n)
    p = rng.dirichlet(np.ones(n), rows)
    q = rng.dirichlet(np.ones(n), rows) * (1 + eps.sum()) - eps
    assert (q < 0).mean() > 0.1
    return map(torch.from_numpy, (p, q, eps))


def divergences(q, p, mode, eps):
    return shifted_kl_div(q, p, mode, eps=eps if mode == "static" else None, reduction="none").sum(
        1
    )


@each_seed
@each_mode
def test_positive_unless_equal(seed, mode):
    p, q, eps = draw(seed)
    for step in (1, 1e-2, 1e-5):
        assert (divergences(p.lerp(q, step), p, mode, eps) > 0).all()
    assert (divergences(p, p, mode, eps) == 0).all()


@each_seed
def test_positive_for_a_signed_target_too(seed):
    _, q, eps = draw(seed)
    p = q.roll(1, 0)
    for step in (1, 1e-2, 1e-5):
        terms = shifted_kl_div(
            p.lerp(q, step), p, "static", eps=eps, signed_target=True, reduction="none"
        )
        assert (terms.sum(1) > 0).all()


def test_unequal_sums_can_give_a_negative_value():
    p = torch.tensor([0.5, 0.5])
    assert_close(shifted_kl_div(2 * p, p), -torch.tensor(2.0).log())


@each_seed
@each_mode
def test_hessian_at_the_minimum(seed, mode):
    (p, *_), _, eps = draw(seed)

    def loss(q):
        return shifted_kl_div(q, p, mode, eps=eps if mode == "static" else None)

    expected = torch.diag(1 / (p + eps) if mode == "static" else 1 / p)
    assert_close(torch.autograd.functional.hessian(loss, p), expected)
    assert_close(torch.func.hessian(loss)(p), expected)


@each_seed
def test_jointly_convex(seed):
    p, q, eps = draw(seed)
    (p1, p2), (q1, q2) = p.chunk(2), q.chunk(2)
    first, second = divergences(q, p, "static", eps).chunk(2)
    for weight in (0.01, 0.3, 0.5, 0.9):
        mixed = divergences(q1.lerp(q2, weight), p1.lerp(p2, weight), "static", eps)
        assert (mixed < first.lerp(second, weight)).all()


@each_seed
def test_gaussian_noise_adds_the_predicted_bias(seed):
    rng = np.random.RandomState(seed)
    p, q = torch.from_numpy(rng.dirichlet(np.full(6, 10), 2))
    nodes, weights = map(torch.from_numpy, np.polynomial.hermite_e.hermegauss(150))
    for sigma in (q.min() / 10, q.min() / 20):
        noisy = q + sigma * nodes[:, None]  # (nodes, n)
        assert (noisy < 0).any()
        mean = divergences(noisy, p, "dynamic", None) @ weights / weights.sum()
        remainder = mean - (p * (p / q).log()).sum() - sigma**2 * (p / (2 * q**2)).sum()
        # The next term in the Taylor series of −p log(q + x), with E x⁴ = 3 σ⁴.
        assert_close(remainder, sigma**4 * (3 * p / (4 * q**4)).sum(), rtol=0.05, atol=0)
