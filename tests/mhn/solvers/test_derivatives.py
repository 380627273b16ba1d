"""Second derivatives and `torch.func`: right, or refused, and never silently zero."""

import pytest
import torch
from torch.autograd.functional import hessian
from torch.func import grad, jacrev
from torch.testing import assert_close

from tests.dense import (
    dense_prob,
    dense_q,
    seeded_offsets,
    seeded_states,
    seeded_theta,
    seeded_unknown,
)
from torch_skl.mhn import MHN, ExactSolver, TTSolver

THETA, STATES = seeded_theta(3), seeded_states(4, 3)
UNKNOWN, OFFSETS = seeded_unknown(STATES, share=0.5), seeded_offsets(2, 3).repeat(2, 1)
WEIGHTS = torch.arange(4).double().cos()


def total(prob):
    return lambda theta, offsets=None: (
        WEIGHTS @ prob(theta, STATES, offsets=offsets, unknown=UNKNOWN)
    )


def dense_log_prob(*arguments, **keywords):
    return dense_prob(*arguments, **keywords).log()


@pytest.mark.parametrize("inputs", [(THETA,), (THETA, OFFSETS)], ids=["theta", "offsets"])
@pytest.mark.parametrize("logs", [False, True])
def test_the_exact_hessian_matches_the_dense_one(logs, inputs):
    ours, dense = (
        (ExactSolver().log_prob, dense_log_prob) if logs else (ExactSolver().prob, dense_prob)
    )
    assert_close(hessian(total(ours), inputs), hessian(total(dense), inputs), rtol=1e-9, atol=1e-13)


def test_second_derivatives_of_a_loss_over_many_lattices_match_finite_differences():
    states = seeded_states(30, 20, share=0.15)[2:]
    theta, direction = seeded_theta(20, scale=0.3), seeded_theta(20, seed=1)
    solver = ExactSolver()

    def loss(step):
        return solver.prob(theta + step * direction, states).sqrt().sum()

    assert torch.autograd.gradgradcheck(loss, torch.zeros((), dtype=torch.float64).requires_grad_())


def test_the_distribution_has_second_derivatives():
    found = hessian(lambda theta: ExactSolver().distribution(theta)[1, 1, 0], THETA)
    assert_close(found, hessian(lambda theta: dense_q(theta)[3], THETA))


def test_third_derivatives_are_right():
    def third(prob):
        step = torch.zeros((), dtype=torch.float64, requires_grad=True)
        value = total(prob)(THETA + step * THETA.T, OFFSETS * (1 + step))
        for _ in range(3):
            (value,) = torch.autograd.grad(value, step, create_graph=True)
        return value

    assert_close(third(ExactSolver().log_prob), third(dense_log_prob))


def test_nested_transforms_give_each_row_its_own_offsets():
    def mixed(prob):
        return jacrev(lambda offsets: grad(lambda t: total(prob)(t, offsets).exp())(THETA))(OFFSETS)

    assert_close(mixed(ExactSolver().log_prob), mixed(dense_log_prob))


def test_second_derivatives_past_the_memory_limit_are_refused():
    with pytest.raises(ValueError, match=r"second derivatives .* memory_limit"):
        hessian(total(ExactSolver.up_to(3).log_prob), THETA)


@pytest.mark.parametrize("make", [ExactSolver, TTSolver])
def test_torch_func_differentiates_a_model(make):
    model = MHN.from_theta(THETA, make())

    def q(theta):
        return torch.func.functional_call(model, {"theta": theta}, (STATES.long(),))

    expected = jacrev(dense_prob)(THETA, STATES)
    assert_close(jacrev(q)(THETA), expected)
    assert_close(grad(lambda theta: q(theta).sum())(THETA), expected.sum(0))
    assert_close(model(STATES), dense_prob(THETA, STATES))  # The caches are still good.


def test_the_cost_can_be_asked_inside_a_transform():
    def scaled(offsets):
        return offsets.sum() * ExactSolver().total_cost(~STATES, offsets=offsets)

    assert (grad(scaled)(OFFSETS) > 0).all()


@pytest.mark.parametrize("second", [hessian, lambda f, x: jacrev(jacrev(f))(x)])
@pytest.mark.parametrize("method", ["prob", "log_prob"])
def test_an_approximate_solver_refuses_second_derivatives(method, second):
    with pytest.raises(NotImplementedError, match="first derivatives only; use ExactSolver"):
        second(lambda theta: getattr(TTSolver(), method)(theta, STATES).sum(), THETA)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script:DeprecationWarning")
def test_forward_mode_and_vmap_say_what_to_use():
    function = total(ExactSolver().log_prob)
    with pytest.raises(NotImplementedError, match=r"jacrev\(jacrev\(f\)\)"):
        torch.func.hessian(function)(THETA)
    with pytest.raises(NotImplementedError, match="all states in one call"):
        torch.vmap(function)(THETA[None])
