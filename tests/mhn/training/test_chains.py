"""Fits with persistent chains."""

import numpy as np
import pytest
import torch

from tests.mhn.training.helpers import dense_nll, fitted, simulated, written_out
from torch_skl.mhn import MHN, AutoSolver, Cohort, ExactSolver, PathSolver, cross_validate
from torch_skl.mhn.orders.chains import Chains, blocks
from torch_skl.mhn.training.steppers import chains

COHORT = simulated(d=6, n=1500)


def chained(cohort=COHORT, lam=0.01, **options):
    return fitted(cohort, lam, **{"solver": PathSolver(64)} | options)


@pytest.mark.parametrize("observation", [False, True])
@pytest.mark.parametrize("penalty", ["l1", "l2", "symmetric"])
def test_they_come_close_to_the_exact_minimum(penalty, observation):
    options = {"penalty": penalty, "observation": observation}
    _, best = fitted(COHORT, **options)
    model, result = chained(tol=1e-4, **options)
    theta = model.theta.detach()
    reached = dense_nll(theta, COHORT) + 0.01 * written_out(penalty, theta)
    assert (result.optimizer, result.stop_reason) == ("chains", "converged")
    assert reached - best.objective < 0.02 * (best.history[0].objective - best.objective)
    assert result.history[0].objective == pytest.approx(best.history[0].objective, abs=0.02)
    assert result.history[-1].objective == pytest.approx(float(reached), abs=0.01)


def test_l1_gives_about_the_zeros_of_the_exact_fit():
    exact, ours = (fit(COHORT, 0.02)[0].theta == 0 for fit in (fitted, chained))
    assert exact.sum() > 10
    assert (exact != ours).sum() <= 4


def test_they_are_the_default_for_a_cohort_with_a_heavy_tumour():
    samples = np.random.RandomState(0).rand(60, 30) < 0.1
    assert fitted(Cohort.from_samples(samples), solver=AutoSolver())[1].optimizer == "lbfgs"
    samples[0] = True
    model, result = fitted(Cohort.from_samples(samples), solver=AutoSolver())
    assert result.optimizer == "chains"
    assert model.solver.report.n_sampled == 1


def test_the_seed_decides_the_fit_and_the_threads_do_not(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_WORK", 1000)
    threads, thetas = torch.get_num_threads(), []
    try:
        for count, seed in ((1, 0), (3, 0), (1, 1)):
            torch.set_num_threads(count)
            thetas.append(chained(seed=seed, max_steps=3)[0].theta)
    finally:
        torch.set_num_threads(threads)
    assert thetas[0].equal(thetas[1])
    assert not thetas[0].equal(thetas[2])


def test_ctrl_c_within_a_step_leaves_a_checkpoint_that_resumes_exactly(tmp_path, monkeypatch):
    whole, expected = chained(max_steps=5)
    sweep, calls = Chains.sweep, iter(range(100))

    def interrupted(*arguments, **keywords):
        if next(calls) == 25:
            raise KeyboardInterrupt
        return sweep(*arguments, **keywords)

    options = {"max_steps": 5, "checkpoint": tmp_path / "fit.pt", "resume": True}
    monkeypatch.setattr(Chains, "sweep", interrupted)
    _, first = chained(**options)
    assert (first.stop_reason, first.best_step) == ("interrupted", 2)
    model, result = chained(**options)
    assert result == expected
    assert model.theta.equal(whole.theta)


def test_a_stretched_fit_with_several_starts_resumes_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(chains, "EVENTS_PER_STRETCH", 2)
    monkeypatch.setattr(chains, "SWEEPS_PER_STEP", 2)
    whole, expected = chained(max_steps=3)
    for max_steps in (0, 1, 3):
        model, result = chained(max_steps=max_steps, checkpoint=tmp_path / "fit.pt", resume=True)
    assert result == expected
    assert model.theta.equal(whole.theta)
    assert torch.load(tmp_path / "fit.pt")["stages"]["fit"]["sweeps"] == (6 + 1 + 1) * 3 * 2


def test_cross_validation_agrees_with_the_exact_one():
    exact, ours = (
        cross_validate(
            MHN.from_cohort(COHORT, solver), COHORT, lams=[0.1, 0.003], folds=2, progress=False
        )
        for solver in (ExactSolver(), PathSolver())
    )
    assert exact.mean[0] - exact.mean[1] > 0.05
    assert ours.mean == pytest.approx(exact.mean, abs=0.01)
