import copy
import math

import mpmath
import pytest
import torch
from torch.testing import assert_close

from tests.dense import (
    all_states,
    dense_q,
    dense_value_and_gradient,
    seeded_states,
    seeded_theta,
    state_index,
    value_and_gradient,
)
from torch_skl.mhn import ExactSolver


def solve(solver, theta, states):
    return value_and_gradient(lambda theta: solver.prob(theta, states), theta)


def assert_dense(solver, theta, states):
    expected = dense_value_and_gradient(theta, states)
    assert_close(solve(solver, theta, states), expected, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("d", [1, 2, 3, 5, 6, 7, 9])
def test_every_state_matches_the_dense_solve(d):
    assert_dense(ExactSolver(), seeded_theta(d, seed=d), all_states(d).bool())


@pytest.mark.parametrize("seed", range(8))
def test_sparse_genotypes_in_many_lattices_match_the_dense_solve(seed):
    states = seeded_states(12, 10, seed, share=0.25)[2:]
    solver = ExactSolver.up_to(int(states.sum(1).max()))
    assert_dense(solver, seeded_theta(10, seed), torch.cat([states, states[:3]]))


def test_events_that_never_or_always_occur():
    theta = seeded_theta(5)
    theta[0, 0], theta[1, 1] = -30, 12
    states = seeded_states(10, 5)[2:]
    states[:, 0], states[:, 1] = False, True
    assert_dense(ExactSolver(), theta, states)


def test_gradcheck():
    states = seeded_states(6, 4)
    theta = seeded_theta(4).requires_grad_()
    assert torch.autograd.gradcheck(lambda theta: ExactSolver().log_prob(theta, states), theta)


def test_backward_twice_through_a_retained_graph():
    theta = seeded_theta(4).requires_grad_()
    total = ExactSolver().log_prob(theta, seeded_states(6, 4)).sum()
    first = torch.autograd.grad(total, theta, retain_graph=True)
    assert_close(torch.autograd.grad(total, theta), first)


def test_distribution_has_one_axis_for_each_event():
    theta = seeded_theta(6)
    q = ExactSolver().distribution(theta)
    assert_close(q[tuple(all_states(6).T)], dense_q(theta), rtol=1e-10, atol=0)


def test_hundreds_of_events_match_a_sum_over_orders():
    theta = seeded_theta(300, scale=0.1)
    states = torch.zeros(1, 300, dtype=torch.bool)
    states[0, [7, 250]] = True

    def path(theta, order):
        log_rates, probability = theta.diagonal(), 1.0
        for event in order:
            probability = probability * log_rates[event].exp() / (1 + log_rates.exp().sum())
            log_rates = (log_rates + theta[:, event]).index_fill(0, torch.tensor(event), -math.inf)
        return probability / (1 + log_rates.exp().sum())

    expected = value_and_gradient(lambda t: (path(t, [7, 250]) + path(t, [250, 7]))[None], theta)
    assert_close(solve(ExactSolver(), theta, states), expected, rtol=1e-10, atol=1e-20)


def test_log_prob_survives_underflow():
    # With equal rates and no effects, q(x) = k! λ^k / Π_m (1 + (d − m) λ).
    d, k, log_rate = 12, 10, -90.0
    theta = (log_rate * torch.eye(d, dtype=torch.float64)).requires_grad_()
    states = torch.zeros(2, d, dtype=torch.bool)
    states[1, :k] = True
    log_q = ExactSolver().log_prob(theta, states)
    rate = mpmath.exp(log_rate)
    exits = mpmath.fprod(1 + (d - m) * rate for m in range(k + 1))
    assert log_q[1].item() == pytest.approx(float(mpmath.log(math.factorial(k) * rate**k / exits)))
    assert log_q[0].item() == pytest.approx(0)
    # Each event of x occurs once, after each other one in half of the orders.
    expected = torch.zeros_like(theta)
    expected[:k, :k] = 0.5 + 0.5 * torch.eye(k)
    assert_close(torch.autograd.grad(log_q[1], theta)[0], expected)


def test_rates_beyond_float64_are_refused():
    with pytest.raises(ValueError, match="range of float64"):
        ExactSolver().prob(torch.full((3, 3), 400.0, dtype=torch.float64), all_states(3).bool())


def test_a_genotype_past_the_memory_limit_is_named():
    states = torch.zeros(3, 70, dtype=torch.bool)
    states[2, 5:35] = True
    with pytest.raises(ValueError, match=r"genotype 2 has 30 events \(columns 5, 6, .*AutoSolver"):
        ExactSolver().prob(seeded_theta(70), states)


def test_the_full_distribution_past_the_memory_limit_is_refused():
    with pytest.raises(ValueError, match="full distribution of 70 events"):
        ExactSolver().distribution(seeded_theta(70))


@pytest.mark.parametrize("limit", [0, -1, math.nan, math.inf])
def test_a_bad_memory_limit_is_refused(limit):
    with pytest.raises(ValueError, match="memory_limit"):
        ExactSolver(memory_limit=limit)


def test_no_states_give_no_values():
    values, gradient = solve(ExactSolver(), seeded_theta(3), torch.zeros(0, 3, dtype=torch.bool))
    assert values.shape == (0,)
    assert not gradient.any()


def test_the_cache_follows_states_changed_in_place_and_copies():
    solver, states = ExactSolver(), seeded_states(8, 6)
    assert_dense(solver, seeded_theta(6), states)
    states[3] = ~states[3]
    assert_dense(solver, seeded_theta(6, seed=1), states)
    assert_dense(copy.deepcopy(solver), seeded_theta(4), seeded_states(8, 4))


def test_two_calls_before_one_backward():
    solver, theta = ExactSolver(), seeded_theta(5)
    first, second = seeded_states(4, 5), seeded_states(6, 5, seed=1)
    found = value_and_gradient(
        lambda theta: torch.cat([solver.prob(theta, first), solver.prob(theta, second)]), theta
    )
    assert_close(found, dense_value_and_gradient(theta, torch.cat([first, second])))


def test_transposed_inputs():
    theta, states = seeded_theta(5).T, seeded_states(6, 5).T.contiguous().T
    assert_close(ExactSolver().prob(theta, states), dense_q(theta)[state_index(states)])


def test_a_lattice_of_many_blocks_matches_finite_differences():
    theta, direction = seeded_theta(16, scale=0.3), seeded_theta(16, seed=1)
    solver, states = ExactSolver(), seeded_states(20, 16)
    assert solver.distribution(theta).sum().item() == pytest.approx(1, abs=1e-12)
    step = torch.zeros((), dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda step: solver.log_prob(theta + step * direction, states), step, atol=0, rtol=1e-6
    )
