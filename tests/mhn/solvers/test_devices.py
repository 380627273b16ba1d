import pytest
import torch
from torch.testing import assert_close

from tests.dense import seeded_states, seeded_theta, value_and_gradient
from torch_skl.mhn import ExactSolver, TTSolver

pytestmark = pytest.mark.filterwarnings("ignore::torch_skl.mhn.AccuracyWarning")
solvers = pytest.mark.parametrize(
    "make", [ExactSolver, TTSolver, lambda: TTSolver(12)], ids=["exact", "full rank", "low rank"]
)


def solve(solver, theta, states):
    solver.prob(0.99 * theta, states)  # The next call starts warm.
    return value_and_gradient(lambda theta: solver.prob(theta, states), theta)


@solvers
def test_no_tensor_is_made_on_the_default_device(make):
    theta, states = seeded_theta(9, scale=0.3), seeded_states(10, 9)
    expected = solve(make(), theta, states)
    with torch.device("meta"):
        found = solve(make(), theta, states)
    assert_close(found, expected)


def test_the_tensor_train_is_not_made_on_the_default_device():
    theta = seeded_theta(9, scale=0.3)
    with torch.device("meta"):
        train = TTSolver(12).tensor_train(theta)
    assert {core.device.type for core in train.cores} == {"cpu"}


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@solvers
def test_cuda_agrees_with_the_cpu(make):
    theta, states = seeded_theta(9, scale=0.3), seeded_states(10, 9)
    found = solve(make(), theta.cuda(), states.cuda())
    assert all(tensor.is_cuda for tensor in found)
    assert_close(found, solve(make(), theta, states), rtol=0, atol=1e-3, check_device=False)
