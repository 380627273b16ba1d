import pytest
import torch

from tests.dense import seeded_theta
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.solvers.paths import PathSolver
from torch_skl.mhn.training import fit


@pytest.fixture(scope="module")
def cohort():
    truth = MHN.from_theta(seeded_theta(6), ExactSolver())
    return Cohort.from_samples(truth.sample(1000, torch.Generator().manual_seed(0)))


def fitted(cohort, solver, **options):
    model = MHN.from_cohort(cohort, solver)
    return model, fit(model, cohort, 0.01, progress=False, **options)


@pytest.mark.parametrize(
    ("solver", "options"), [(ExactSolver(), {"batch_size": 16}), (PathSolver(), {})]
)
def test_noisy_steps_close_most_of_the_gap_to_the_minimum(cohort, solver, options):
    _, best = fitted(cohort, ExactSolver())
    model, result = fitted(cohort, solver, tol=1e-5, **options)
    reached = fit(MHN.from_theta(model.theta, ExactSolver()), cohort, 0.01, max_steps=0)
    assert result.optimizer == "adam"
    assert reached.objective - best.objective < 0.1 * (best.history[0].objective - best.objective)
    assert (model.theta == 0).any()


def test_batches_follow_the_seed(cohort):
    first, again, other = (
        fitted(cohort, ExactSolver(), batch_size=8, max_steps=2, seed=seed)[0].theta
        for seed in (1, 1, 2)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
