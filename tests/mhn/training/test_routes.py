"""The choice between an exact fit and chains."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from tests.mhn.training.helpers import fitted
from torch_skl.mhn import MHN, AutoSolver, Cohort, ExactSolver, PathSolver, cross_validate
from torch_skl.mhn.training.steppers.quasi_newton import QuasiNewton

DATA = Path(__file__).with_name("data")
REAL = Path(__file__).parents[4] / "shared/data/real"


def with_heaviest(k, *, n=40, d=30):
    samples = np.random.RandomState(0).rand(n, d) < 0.1
    samples[0] = np.arange(d) < k
    return Cohort.from_samples(samples)


def route(cohort, solver, **options):
    return fitted(cohort, solver=solver, max_steps=0, **options)[1].optimizer


def test_one_affordable_gradient_does_not_make_a_fit_affordable():
    cohort = with_heaviest(21)
    assert AutoSolver().is_exact(cohort.states.bool())
    model, result = fitted(cohort, solver=AutoSolver(), max_steps=1)
    assert result.optimizer == "chains"
    assert model.solver.report.n_sampled == 0  # The one final score is affordable.
    assert route(with_heaviest(18), AutoSolver()) == "lbfgs"


def test_the_user_can_still_ask_for_the_exact_route():
    cohort = with_heaviest(21)
    assert route(cohort, ExactSolver()) == "lbfgs"
    assert route(cohort, AutoSolver(exact_seconds=10)) == "lbfgs"
    assert route(cohort, AutoSolver(), optimizer="lbfgs") == "lbfgs"


def test_a_number_as_covariate_ends_the_sharing_that_made_a_fit_cheap():
    table = pd.DataFrame(np.random.RandomState(0).rand(600, 15) < 0.8).add_prefix("G")
    assert route(Cohort.from_samples(table), AutoSolver(exact_seconds=0)) == "lbfgs"
    aged = Cohort.from_samples(table.assign(age=np.linspace(20, 80, 600)), covariates=["age"])
    assert route(aged, AutoSolver(16)) == "chains"


def test_cross_validation_takes_the_same_route(monkeypatch):
    monkeypatch.setattr(QuasiNewton, "step", lambda _: pytest.fail("a fold was fitted exactly"))
    cohort = with_heaviest(21)
    model = MHN.from_cohort(cohort, AutoSolver())
    scores = cross_validate(model, cohort, lams=[0.1], folds=2, max_steps=1, progress=False)
    assert np.isfinite(scores.mean).all()


def test_a_checkpoint_resumes_on_the_route_that_it_began_on(tmp_path):
    options = {"checkpoint": tmp_path / "fit.pt", "resume": True}
    for k, optimizer in [(21, "lbfgs"), (5, "chains")]:
        route(with_heaviest(k), AutoSolver(), optimizer=optimizer, **options)
        assert route(with_heaviest(k), AutoSolver(), **options) == optimizer
        options["checkpoint"].unlink()


def resumed(name, tmp_path, cohort, solver, **options):
    """Go on from a checkpoint that commit ecbad8b wrote at λ = 0.05."""
    path = shutil.copy(DATA / f"checkpoint_v2_{name}.pt", tmp_path)
    return fitted(cohort, 0.05, solver=solver, checkpoint=path, resume=True, **options)[1]


def test_version_2_goes_on_exactly_where_a_new_fit_takes_chains(tmp_path):
    cohort = Cohort.from_samples(np.tril(np.ones((20, 20), int))[[0, 1, 2, 3, 19]])
    solver = AutoSolver()
    result = resumed("heavy", tmp_path, cohort, solver, max_steps=3)
    expected = [4.975602085645407, 4.889928994274841, 4.727295237520864, 4.645200392572351]
    assert [step.objective for step in result.history] == pytest.approx(expected, abs=1e-9)


FIVE = np.array([[0, 0, 0, 0, 0], [1, 0, 1, 0, 0], [1, 1, 1, 0, 1], [1, 1, 1, 1, 1]])


def test_version_2_of_chains_goes_on_with_its_own_sweeps(tmp_path):
    cohort = Cohort.from_samples(FIVE)
    result = resumed("chains", tmp_path, cohort, PathSolver())
    assert result.objective == pytest.approx(fitted(cohort, 0.05)[1].objective, abs=0.03)
    stored = torch.load(tmp_path / "checkpoint_v2_chains.pt")
    assert (stored["version"], stored["stages"]["fit"]["stretch"]) == (3, 1)


def test_version_2_with_covariates_ends_at_the_minimum_of_a_new_fit(tmp_path):
    table = pd.DataFrame(FIVE.repeat(2, 0).astype(float), columns=list("ABCDE"))
    table.iloc[2, 1] = np.nan
    table = table.assign(tissue=["lung", "skin"] * 4, age=[50, 50, 70, 70] * 2)
    cohort = Cohort.from_samples(table, covariates=["tissue", "age"], keep_incomplete=True)
    result = resumed("covariates", tmp_path, cohort, ExactSolver())
    assert result.objective == pytest.approx(fitted(cohort, 0.05)[1].objective, abs=1e-4)


@pytest.mark.skipif(not REAL.is_dir(), reason="needs the real cohorts")
def test_chains_come_close_to_the_exact_fit_of_a_real_cohort():
    result = fitted(Cohort.read(REAL / "glioma_898.csv"), None, solver=AutoSolver())[1]
    assert result.optimizer == "chains"
    assert result.objective < 6.77587 + 0.005  # `ExactSolver` takes a minute to reach that.
