import math

import pytest
import torch

from tests.mhn.training.helpers import Signed, dense_nll, fitted, simulated, violation
from torch_skl.mhn import MHN, AccuracyWarning
from torch_skl.mhn.training import fit

COHORT = simulated()


def test_sgd_is_the_clipped_proximal_step_written_out():
    theta, clipped = torch.ones(4, 4, dtype=torch.float64) / 2, []
    model = MHN.from_theta(theta, Signed())
    fit(model, COHORT, 0.05, optimizer="sgd", lr=0.5, clip=0.3, max_steps=30)
    for _ in range(30):
        gradient = torch.func.grad(dense_nll)(theta, COHORT)
        step = 0.5 * min(1, 0.3 / float(gradient.norm()))
        clipped.append(step < 0.5)
        moved = theta - step * gradient
        theta = torch.nn.functional.softshrink(moved, step * 0.05)
        theta.diagonal().copy_(moved.diagonal())
    assert set(clipped) == {True, False}
    torch.testing.assert_close(model.theta.detach(), theta, rtol=0, atol=1e-12)
    assert (model.solver.forwards, model.solver.backwards) == (31, 31)


def test_sgd_keeps_the_best_iterate_and_waits_ten_steps_for_a_better():
    drifting = Signed(lambda call, q: q if call <= 5 else q / 2)
    model, result = fitted(COHORT, solver=drifting, optimizer="sgd", patience=10)
    assert (result.stop_reason, result.best_step, len(result.history)) == ("no_improvement", 5, 16)
    assert drifting.forwards == 16
    assert torch.equal(
        model.theta, fitted(COHORT, solver=Signed(), optimizer="sgd", max_steps=5)[0].theta
    )


@pytest.mark.parametrize(
    ("penalty", "options"),
    [
        ("l1", {"optimizer": "sgd", "lr": 2.0}),
        ("l1", {"optimizer": "adam"}),
        ("l1", {"optimizer": "adam", "clip": 0.01}),
        ("l1", {"optimizer": lambda params: torch.optim.SGD(params, lr=1, momentum=0.8)}),
        ("l1", {"optimizer": lambda params: torch.optim.Adagrad(params, lr=0.2)}),
        ("l2", {"optimizer": "adam"}),
        ("symmetric", {"optimizer": "adam"}),
    ],
)
def test_every_optimizer_reaches_the_minimum_and_its_zeros(penalty, options):
    _, minimum = fitted(COHORT, 0.02, penalty=penalty)
    model, result = fitted(COHORT, 0.02, penalty=penalty, patience=100, max_steps=300, **options)
    assert result.objective < minimum.objective + 1e-4
    # Optimisers may end in different local minima, so their zeros need not be the same.
    assert violation(model, COHORT, 0.02, penalty) < 0.02 / 4
    assert (model.theta == 0).any() == (penalty == "l1")


def test_a_step_that_overflows_ends_the_fit_with_a_warning():
    with pytest.warns(RuntimeWarning, match="lower lr"):
        model, result = fitted(COHORT, optimizer="sgd", lr=1e6, clip=math.inf)
    assert result.stop_reason == "not_finite"
    assert torch.equal(model.theta, MHN.from_cohort(COHORT, Signed()).theta)


def test_a_train_that_diverges_ends_the_fit_with_its_best_unless_it_does_so_at_once():
    def diverging(at):
        def change(call, q):
            if call == at:
                raise ValueError("diverged; raise the rank")
            return q

        return Signed(change)

    with pytest.warns(RuntimeWarning, match="raise the rank"):
        model, result = fitted(COHORT, solver=diverging(4))
    assert (result.stop_reason, result.best_step) == ("solver_failed", 3)
    assert torch.equal(model.theta, fitted(COHORT, solver=Signed(), max_steps=3)[0].theta)
    with pytest.raises(ValueError, match="diverged"):
        fitted(COHORT, solver=diverging(0))


def test_an_approximate_fit_that_never_beats_its_start_warns():
    model = MHN.from_cohort(COHORT, Signed(lambda call, q: q if call == 0 else q / 2))
    start = model.theta.detach().clone()
    with pytest.warns(AccuracyWarning, match="no step improved on the starting θ"):
        fit(model, COHORT, patience=3)
    assert model.theta.equal(start)
