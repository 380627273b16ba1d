"""MHN as a torch module, with every solver."""

import copy
import pickle

import numpy as np
import pytest
import torch

from tests.dense import all_states, dense_q, seeded_theta, state_index
from torch_skl import ShiftedKLLoss
from torch_skl.mhn import MHN, AutoSolver, Cohort, ExactSolver, PathSolver, TTSolver

STATES = all_states(4)
THETA = seeded_theta(4)
OMEGA = torch.tensor([[0.8, -0.5, 0.0, 1.1]], dtype=torch.float64)


@pytest.fixture(params=[ExactSolver, TTSolver, PathSolver, AutoSolver])
def model(request):
    return MHN.from_theta(THETA, request.param(), names=list("ABCD"))


def assert_right(model, expected=None):
    expected = dense_q(model.theta.detach().double().cpu()) if expected is None else expected
    rtol = 0.1 if isinstance(model.solver, PathSolver) else 1e-5
    torch.testing.assert_close(model(STATES).double().cpu(), expected, rtol=rtol, atol=0)


@pytest.mark.parametrize(("optimizer", "lr"), [(torch.optim.SGD, 1.0), (torch.optim.Adam, 0.1)])
def test_a_plain_loop_trains(model, optimizer, lr):
    target = dense_q(seeded_theta(4, seed=5))

    def divergence():
        return (target * (target / dense_q(model.theta.detach())).log()).sum()

    before = divergence()
    optimizer = optimizer(model.parameters(), lr=lr)
    for _ in range(30):
        optimizer.zero_grad()
        ShiftedKLLoss()(model(STATES), target).backward()
        optimizer.step()
    assert divergence() < before / 10


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_of_a_used_model_is_right_and_independent(model, clone):
    model(STATES).log().sum().backward()
    other = clone(model)
    assert other.names == model.names
    assert other.solver is not model.solver
    assert_right(other, dense_q(THETA))
    with torch.no_grad():
        other.theta.copy_(seeded_theta(4, seed=1))
    assert_right(other)
    assert_right(model, dense_q(THETA))


def test_state_dict_holds_theta_alone_and_needs_no_pickle(model, tmp_path):
    other = MHN(4, type(model.solver)())
    other(STATES)
    torch.save(model.state_dict(), tmp_path / "state.pt")
    state = torch.load(tmp_path / "state.pt", weights_only=True)
    assert list(state) == ["theta"]
    other.load_state_dict(state)
    assert_right(other, dense_q(THETA))


def test_to_changes_the_dtype_of_values_and_gradients(model):
    model(STATES)
    model.to("cpu", torch.float32)
    model.log_prob(STATES).sum().backward()
    assert model(STATES).dtype == model.theta.grad.dtype == torch.float32
    assert_right(model)


def test_nothing_is_made_on_the_default_device(model):
    expected = dense_q(THETA)
    with torch.device("meta"):
        model(STATES).log().sum().backward()
        assert_right(model, expected)
        assert model.sample(3).device == model.theta.grad.device == THETA.device


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_to_cuda_after_use_on_the_cpu(model):
    model(STATES)
    model.to("cuda")
    model.log_prob(STATES).sum().backward()
    assert model.theta.grad.is_cuda
    assert model.sample(3).is_cuda
    assert_right(model)


def test_an_observation_model_follows_its_definition(model):
    # The expected time spent in each state, times the rate of being observed there.
    states = STATES.double()
    rates = (THETA.diagonal() + states @ THETA.T).exp() * (1 - states)
    observing = (states @ OMEGA[0]).exp()
    dwell = torch.zeros(16, dtype=torch.float64)
    for x in range(16):
        inflow = sum(dwell[x - 2**i] * rates[x - 2**i, i] for i in range(4) if x >> i & 1)
        dwell[x] = (inflow + (x == 0)) / (observing[x] + rates[x].sum())
    assert_right(MHN.from_theta(torch.cat([THETA, OMEGA]), model.solver), dwell * observing)


def test_samples_follow_q():
    model = MHN.from_theta(torch.cat([THETA, OMEGA]), ExactSolver())
    samples = model.sample(20_000, torch.Generator().manual_seed(0))
    expected = 20_000 * dense_q(model.classical_theta())
    counts = state_index(samples).bincount(minlength=16)
    assert ((counts - expected).abs() < 4.5 * expected.sqrt()).all()


def test_the_default_solver_is_a_tensor_train(model):
    assert isinstance(MHN(3).solver, TTSolver)
    full = model.tensor_train().torch()
    torch.testing.assert_close(full[tuple(STATES.T)], dense_q(THETA), rtol=1e-5, atol=0)


def test_from_cohort_is_the_independence_model():
    cohort = Cohort.from_samples([[1, 0, 1], [0, 0, 1], [0, 0, 1], [0, 0, 1]])
    model = MHN.from_cohort(cohort, ExactSolver(), observation=True)
    assert model.theta.shape == (4, 3)
    assert model.theta.count_nonzero() == 3
    assert model.theta.diagonal().exp().tolist() == pytest.approx([1 / 3, 1 / 9, 9])


@pytest.mark.parametrize("convert", [torch.Tensor.clone, torch.Tensor.numpy, torch.Tensor.tolist])
def test_from_theta_copies_in_full_precision(convert):
    source = convert(THETA.clone())
    model = MHN.from_theta(source, ExactSolver())
    source[0][0] = 5
    assert torch.equal(model.theta, THETA)


def test_from_theta_takes_a_reversed_array():
    model = MHN.from_theta(THETA.numpy()[::-1, ::-1], ExactSolver())
    assert torch.equal(model.theta, THETA.flip(0, 1))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: MHN(0), ValueError, "at least one event"),
        (lambda: MHN(2, ExactSolver), TypeError, "an instance"),
        (lambda: MHN(2, names=["A", "A"]), ValueError, "distinct"),
        (lambda: MHN(2, names=[0, 1]), TypeError, "strings"),
        (lambda: MHN.from_theta(np.zeros((2, 3))), ValueError, r"got \(2, 3\)"),
        (lambda: MHN.from_theta([[np.nan]]), ValueError, "NaN"),
        (lambda: MHN(2)([0, 1]), ValueError, r"shape \(n, 2\)"),
        (lambda: MHN(2)([[0, 0.5]]), ValueError, r"states\[0, 1\] is 0.5"),
        (lambda: MHN(2).sample(-1), ValueError, "at least 0"),
    ],
)
def test_bad_arguments(make, error, message):
    with pytest.raises(error, match=message):
        make()
