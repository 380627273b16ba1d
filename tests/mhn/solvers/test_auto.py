import copy
import math

import numpy as np
import pytest
import torch

from tests.dense import all_states, dense_q, seeded_offsets, seeded_theta, values_and_gradients
from torch_skl.mhn import AutoSolver, ExactSolver, PathSolver
from torch_skl.mhn.solvers.base import AccuracyWarning

pytestmark = pytest.mark.filterwarnings("error")

THETA = seeded_theta(40, scale=0.2) - torch.eye(40)


def with_lengths(*lengths):
    """Random genotypes of THETA's events, with these numbers of events."""
    ranks = torch.from_numpy(np.random.RandomState(0).rand(len(lengths), 40)).argsort(1)
    return ranks < torch.tensor(lengths, dtype=torch.int64)[:, None]


def solve(solver, states, theta=THETA):
    theta = theta.clone().requires_grad_()
    log_q = solver.log_prob(theta, states)
    (log_q @ torch.arange(1, len(states) + 1).to(log_q)).backward()
    return log_q.detach(), theta.grad


def routes(solver):
    return solver.report.n_exact, solver.report.n_sampled


def test_a_small_model_matches_the_dense_solve():
    solver, theta, states = AutoSolver(), seeded_theta(6), all_states(6).bool()
    torch.testing.assert_close(solver.prob(theta, states), dense_q(theta), rtol=1e-12, atol=0)
    assert solver.is_exact(states)
    assert not solver.standard_errors.any()
    assert str(solver.report) == "64 genotypes exact, 0 sampled"


def test_a_cheap_cohort_stays_exact_though_sampling_would_be_faster():
    states, patient, hasty = with_lengths(3, 20), AutoSolver(), AutoSolver(exact_seconds=0)
    torch.testing.assert_close(solve(patient, states), solve(ExactSolver(), states), rtol=0, atol=0)
    solve(hasty, states)
    assert (routes(patient), patient.is_exact(states)) == ((2, 0), True)
    assert (routes(hasty), hasty.is_exact(states)) == ((1, 1), False)


def test_the_budget_is_for_the_whole_cohort():
    assert AutoSolver().is_exact(with_lengths(22))
    assert not AutoSolver().is_exact(with_lengths(*[22] * 30))


def test_a_split_cohort_matches_the_exact_solver_in_value_and_gradient():
    solver, states = AutoSolver(exact_seconds=0), with_lengths(19, 0, 5, 20, 1, 19, 8)
    heavy = states.sum(1) > 10
    (log_q, gradient), (exact, exact_gradient) = solve(solver, states), solve(ExactSolver(), states)
    assert routes(solver) == (4, 3)
    assert (solver.standard_errors > 0).equal(heavy)
    assert ((log_q - exact).abs() < 1e-12 + 4 * solver.standard_errors).all()
    assert (gradient - exact_gradient).norm() < 0.03 * exact_gradient.norm()
    assert str(solver.report).startswith("4 genotypes exact, 3 sampled with 1,536 paths")


def test_offsets_and_unknown_entries_follow_their_rows_down_both_routes():
    solver, states = AutoSolver(exact_seconds=0), with_lengths(19, 2, 3, 5)
    unknown = with_lengths(19, 20, 6, 5) & ~states
    inputs = (THETA, seeded_offsets(4, 40) / 2, states, unknown)
    found = values_and_gradients(solver.log_prob, *inputs)
    assert (solver.standard_errors > 0).tolist() == [True, True, False, False]
    for ours, exact in zip(
        found, values_and_gradients(ExactSolver().log_prob, *inputs), strict=True
    ):
        assert (ours - exact).norm() < 0.05 * exact.norm()


def test_torch_func_gives_the_same_gradient():
    solver, states = AutoSolver(), with_lengths(3, 20, 30)
    found = torch.func.grad(
        lambda theta: solver.log_prob(theta, states) @ torch.arange(1.0, 4).double()
    )
    torch.testing.assert_close(found(THETA), solve(solver, states)[1])


@pytest.mark.parametrize("seconds", [1, math.inf])
def test_genotypes_past_the_memory_limit_are_sampled_with_the_given_options(seconds):
    solver, states = AutoSolver(128, exact_seconds=seconds, seed=3), with_lengths(40, 27)
    expected = solve(PathSolver(128, seed=3), states)
    torch.testing.assert_close(solve(solver, states), expected, rtol=0, atol=0)
    assert routes(solver) == (0, 2)


def test_no_states_give_no_values_and_a_zero_gradient():
    solver = AutoSolver()
    log_q, gradient = solve(solver, with_lengths())
    assert log_q.shape == (0,)
    assert not gradient.any()
    assert routes(solver) == (0, 0)


def test_poor_estimates_are_warned_of():
    solver = AutoSolver(4, max_paths=4)
    with pytest.warns(AccuracyWarning, match="raise paths"):
        solve(solver, with_lengths(2, 30, 35, 38), seeded_theta(40, scale=1.5))
    assert solver.report.n_poor > 0


def test_earlier_calls_and_copies_do_not_change_answers():
    used, states = AutoSolver(128), with_lengths(4, 19)
    solve(used, states)
    for lengths in ((30, 19), (19, 2), (1, 2)):
        states.copy_(with_lengths(*lengths))
        fresh = AutoSolver(128)
        expected = solve(fresh, states, THETA / 2)
        for solver in (copy.deepcopy(used), used):
            torch.testing.assert_close(solve(solver, states, THETA / 2), expected, rtol=0, atol=0)
            assert solver.report == fresh.report


def test_each_genotype_costs_what_its_route_does():
    states = with_lengths(5, 35)
    expected = [ExactSolver().costs(states)[0], PathSolver().costs(states)[1]]
    assert AutoSolver().costs(states).tolist() == expected


def test_a_coarse_solver_samples_what_is_quicker_to_sample():
    coarse = AutoSolver().coarse(0)
    solve(coarse, with_lengths(3, 15), THETA / 4)
    assert (routes(coarse), coarse.report.paths) == ((1, 1), 16)


def test_repr_holds_every_option():
    solver = AutoSolver(64, max_paths=100, exact_seconds=2, seed=5)
    assert repr(solver) == "AutoSolver(paths=64, max_paths=100, exact_seconds=2.0, seed=5)"


@pytest.mark.parametrize("seconds", [-1, math.nan, None, "1"])
def test_a_bad_budget_is_refused(seconds):
    with pytest.raises(ValueError, match="exact_seconds must be a number of at least 0"):
        AutoSolver(exact_seconds=seconds)


def test_the_default_device_changes_nothing():
    theta, states = THETA.clone(), with_lengths(3, 30)
    expected = AutoSolver(128).log_prob(theta, states)
    with torch.device("meta"):
        assert AutoSolver(128).log_prob(theta, states).equal(expected)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_matches_the_exact_solver():
    solver, states = AutoSolver(exact_seconds=0), with_lengths(3, 20)
    log_q, gradient = solve(solver, states.cuda(), THETA.cuda())
    exact, exact_gradient = solve(ExactSolver(), states)
    assert log_q.is_cuda
    assert ((log_q.cpu() - exact).abs() < 1e-12 + 5 * solver.standard_errors.cpu()).all()
    assert (gradient.cpu() - exact_gradient).norm() < 0.05 * exact_gradient.norm()
