import json
import math

import pytest
import torch

from tests.mhn.training.helpers import Scripted, Signed, fitted, simulated, violation
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("observation", [False, True])
@pytest.mark.parametrize("penalty", ["l1", "l2", "symmetric"])
def test_it_converges_to_a_minimum_of_the_dense_objective(penalty, observation, seed):
    cohort = simulated(d=5, seed=seed)
    mask = torch.ones(5 + observation, 5, dtype=torch.bool)
    mask[1, 0] = False
    model, result = fitted(
        cohort, 0.005, penalty=penalty, observation=observation, mask=mask, tol=1e-11
    )
    assert result.stop_reason == "converged"
    assert violation(model, cohort, 0.005, penalty, mask) < 1e-5
    assert (model.theta[mask] == 0).any() == (penalty == "l1")


def test_a_large_lam_leaves_no_effect():
    model, _ = fitted(simulated(), 1.0, observation=True)
    assert model.theta.count_nonzero() == 4


def test_an_inconsistent_gradient_ends_it_with_the_best_iterate():
    def biased(call, q):
        return q + 0.3 * (q - q.detach()).flip(0)

    _, result = fitted(simulated(), solver=Signed(biased), optimizer="lbfgs")
    assert result.stop_reason in ("no_improvement", "converged")
    assert result.objective == pytest.approx(min(step.objective for step in result.history))
    assert result.objective < result.history[0].objective


def test_the_line_search_backs_away_from_values_that_are_not_finite():
    cohort = simulated()
    _, result = fitted(
        cohort, solver=Signed(lambda call, q: q * math.nan if call == 2 else q), optimizer="lbfgs"
    )
    assert result.objective == pytest.approx(fitted(cohort)[1].objective, abs=1e-6)


@pytest.mark.parametrize("name", ["luad_12", "breast_10", "glioblastoma_20", "luad_28"])
def test_real_cohorts_reach_the_mhn_packages_objective_in_few_evaluations(shared, name):
    expected = json.loads((shared / "data/expected.json").read_text())["l1_objective"][name]
    cohort = Cohort.read(shared / f"data/{name}.csv")
    model, result = fitted(cohort, expected["lam"], solver=Scripted())
    assert result.objective <= expected["at_most"]
    assert 0 < model.solver.forwards < 200


@pytest.mark.parametrize("name", ["luad_12_cMHN", "luad_12_oMHN"])
def test_the_symmetric_penalty_gives_the_published_models(shared, name):
    published = MHN.load(shared / f"data/models/{name}.csv", solver=Scripted())
    lam = json.loads((shared / f"data/models/{name}_meta.json").read_text())["lambda"]
    cohort = Cohort.read(shared / "data/luad_12.csv")
    model, _ = fitted(cohort, lam, penalty="symmetric", observation=published.observation)
    assert (model.theta - published.theta).abs().max() < 0.05
