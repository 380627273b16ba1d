"""Each remedy that the check prints is followed here, and must mend the miss."""

import numpy as np
import pandas as pd
import pytest
import torch

from torch_skl.mhn import MHN, Cohort, ExactSolver, check, fit, posterior

pytestmark = pytest.mark.filterwarnings("ignore::torch_skl.mhn.AccuracyWarning")


def fitted(cohort, lam=None):
    model = MHN.from_cohort(cohort, ExactSolver())
    fit(model, cohort, lam, progress=False)
    return model


def posterior_check(cohort, model=None):
    model = model or MHN.from_cohort(cohort)
    return posterior(model, cohort, method="quick", chains=2, draws=20, progress=False).check()


def drawn(theta, n, seed=0):
    return MHN.from_theta(theta).sample(n, torch.Generator().manual_seed(seed)).numpy()


def test_a_covariate_that_marks_hypermutated_tumours_mends_their_miss():
    rates = torch.full((24,), -3.0)
    samples = np.vstack([drawn((rates + 4).diag(), 100), drawn(rates.diag(), 900)])
    table = pd.DataFrame(samples).add_prefix("G").assign(Sex=["f", "m"] * 500)
    unmarked = posterior_check(Cohort.from_samples(table, covariates=["Sex"]))
    assert "or more events stand apart" in unmarked.problems[0]
    assert "add a covariate besides Sex that marks them" in unmarked.problems[0]

    table["MSI"] = ["yes"] * 100 + ["no"] * 900
    assert posterior_check(Cohort.from_samples(table, covariates=["Sex", "MSI"])).problems == []


def test_no_covariate_is_advised_for_a_handful_of_tumours():
    theta = torch.full((30,), -4.0).diag()
    samples = drawn(theta, 500)
    samples[:8] = 1
    result = check(MHN.from_theta(theta), Cohort.from_samples(samples))
    assert "or more where it expects only" in result.problems[0]
    assert "covariate" not in str(result)


def test_putting_back_tumours_without_events_mends_their_miss():
    samples = drawn(torch.full((8,), -2.0).diag(), 1500)
    lacking = posterior_check(Cohort.from_samples(samples[samples.any(1)]))
    assert "0 have none where it expects as many as" in lacking.problems[0]
    assert "put them back" in lacking.problems[0]
    assert "covariate" not in str(lacking)
    assert posterior_check(Cohort.from_samples(samples)).problems == []


def test_a_fit_to_this_cohort_mends_missed_frequencies():
    other = MHN.from_theta(torch.tensor([-1.0, -1, -1, -1]).diag())
    cohort = Cohort.from_samples(drawn(torch.tensor([0.0, -2, -2, -1]).diag(), 2000))
    [problem] = [text for text in check(other, cohort).problems if "frequency" in text]
    assert "Commoner than it expects: 1; rarer: 2." in problem
    assert problem.endswith("fit it to this one.")
    assert check(fitted(cohort), cohort).problems == []


def test_the_posterior_mends_pairs_that_a_penalty_has_shrunk():
    theta = torch.full((4,), -1.0).diag()
    theta[0, 1] = theta[1, 0] = -4
    cohort = Cohort.from_samples(drawn(theta, 1500))
    model = fitted(cohort, 0.1)
    shrunk = check(model, cohort)
    assert "both E1 and E2 where it expects as many as" in shrunk.problems[-1]
    assert "the posterior (--uncertainty quick)" in shrunk.problems[-1]
    assert (shrunk.burden_only, shrunk.of_posterior) == (False, False)
    mended = posterior_check(cohort, model)
    assert (mended.problems, mended.of_posterior) == ([], True)


def test_the_posterior_mends_numbers_of_events_that_a_classical_fit_misses():
    theta = torch.cat([torch.full((14,), -0.5).diag(), torch.full((1, 14), 1.2)])
    cohort = Cohort.from_samples(drawn(theta, 1000))
    model = fitted(cohort)
    [problem] = check(model, cohort).problems
    assert "The posterior (--uncertainty quick)" in problem
    assert "hypermutated" not in problem
    assert posterior_check(cohort, model).problems == []


def test_a_miss_in_the_number_of_events_alone_is_told_apart():
    theta = torch.full((60,), -5.0).diag()
    samples = drawn(theta, 1000)
    samples[:20] = np.random.RandomState(0).rand(20, 60) < 0.2
    result = check(MHN.from_theta(theta), Cohort.from_samples(samples))
    assert result.burden_only
    assert result.problems[0].endswith("hardly moves the findings.")
