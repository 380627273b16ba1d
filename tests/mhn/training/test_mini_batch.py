import pytest
import torch

from tests.mhn.training import helpers
from tests.mhn.training.helpers import simulated
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.auto import AutoSolver
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.solvers.paths import PathSolver
from torch_skl.mhn.training import fit


@pytest.fixture(scope="module")
def cohort():
    return simulated(d=6, n=1000)


def fitted(cohort, solver, **options):
    return helpers.fitted(cohort, solver=solver, **options)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (ExactSolver(), {"batch_size": 16, "patience": 20}),
        (PathSolver(), {"lr": 0.15, "patience": 50}),
    ],
)
def test_noisy_steps_close_most_of_the_gap_to_the_minimum(cohort, solver, options):
    _, best = fitted(cohort, ExactSolver())
    model, result = fitted(cohort, solver, **options)
    reached = fit(MHN.from_theta(model.theta, ExactSolver()), cohort, 0.01, max_steps=0)
    assert result.optimizer == "adam"
    assert reached.objective - best.objective < 0.03 * (best.history[0].objective - best.objective)
    assert (model.theta == 0).any()


def test_steps_draw_few_fresh_paths_and_the_result_is_scored_with_all(cohort, monkeypatch):
    calls, log_prob = [], PathSolver.log_prob

    def spy(self, theta, states):
        calls.append((self.paths, self.seed, states))
        return log_prob(self, theta, states)

    monkeypatch.setattr(PathSolver, "log_prob", spy)
    solver = PathSolver()
    model, result = fitted(cohort, solver, batch_size=20, max_steps=2)
    paths, seeds, batches = zip(*calls, strict=True)
    assert paths == (16,) * (len(calls) - 1) + (512,)
    assert len(set(seeds)) == len(calls)
    assert model.solver is solver
    assert result.nll == -(cohort.weights @ model.log_prob(cohort.states)).item()

    one_pass = batches[1 : len(batches) // 2]
    assert sorted(torch.cat(one_pass).tolist()) == sorted(cohort.states.bool().tolist())
    events = [int(batch.sum()) for batch in one_pass]
    assert max(events) - min(events) <= 6


def test_a_sampled_fit_resumes_to_the_same_theta(cohort, tmp_path):
    options = {"batch_size": 20, "checkpoint": tmp_path / "fit.pt", "resume": True}
    fitted(cohort, PathSolver(64), max_steps=2, **options)
    resumed, _ = fitted(cohort, PathSolver(64), max_steps=4, **options)
    unbroken, _ = fitted(cohort, PathSolver(64), max_steps=4, batch_size=20)
    assert torch.equal(resumed.theta, unbroken.theta)


def test_a_fit_of_no_steps_is_scored_by_the_models_own_solver(cohort):
    model, _ = fitted(cohort, PathSolver(), batch_size=20, max_steps=0)
    assert model.solver.report.paths >= 512 * len(cohort.states)


def test_batches_of_a_cheap_cohort_stay_exact():
    cohort = Cohort.from_samples(torch.ones(17, 16).tril(-1))
    auto, exact = (
        fitted(cohort, solver, batch_size=8, max_steps=2)[0].theta
        for solver in (AutoSolver(), ExactSolver())
    )
    assert torch.equal(auto, exact)


def test_batches_follow_the_seed(cohort):
    first, again, other = (
        fitted(cohort, ExactSolver(), batch_size=8, max_steps=2, seed=seed)[0].theta
        for seed in (1, 1, 2)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
