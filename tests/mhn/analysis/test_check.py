"""`check`: its tables against exact expectations, and its verdicts."""

import numpy as np
import pandas as pd
import pytest
import torch

from tests.dense import all_states, dense_q
from tests.mhn.progression.brute import NAMES, cohort_of, with_tissues
from torch_skl.mhn import MHN, Cohort, ExactSolver, check, fit


def drawn(model, n, seed=0):
    """Genotypes from the dense distribution, so by no sampler of the package."""
    q = dense_q(model.classical_theta().detach()).numpy()
    return all_states(5).numpy()[np.random.RandomState(seed).choice(32, n, p=q)].astype(float)


def assert_near(table, expected, n_cohorts):
    assert (abs(table["expected"] - expected) < 4.5 * np.sqrt(expected / n_cohorts) + 1e-9).all()


def test_the_tables_hold_the_cohorts_counts_and_the_models_expectations(model):
    samples = drawn(model, 2000)
    result = check(model, Cohort.from_samples(samples, NAMES))
    states, q = all_states(5).numpy(), 2000 * dense_q(model.classical_theta().detach()).numpy()
    upper = np.triu_indices(5, 1)
    assert result.events["observed"].tolist() == samples.sum(0).tolist()
    assert result.pairs["observed"].tolist() == (samples.T @ samples)[upper].tolist()
    assert result.burden["observed"].tolist() == np.bincount(samples.sum(1).astype(int)).tolist()
    assert result.pairs.loc[4, ["first", "second"]].tolist() == ["B", "C"]
    assert_near(result.events, q @ states, result.n_cohorts)
    assert_near(result.pairs, ((states.T * q) @ states)[upper], result.n_cohorts)
    assert_near(result.burden, np.bincount(states.sum(1).astype(int), q), result.n_cohorts)
    spread = np.sqrt(q @ states * (1 - q @ states / 2000))
    widths = (result.events["high"] - result.events["low"]) / spread
    assert widths.tolist() == pytest.approx([2 * 1.96] * 5, rel=0.2)
    assert (result.ok, result.problems) == (True, [])


def test_simulated_tumours_share_the_real_ones_covariates_and_unknown_entries(model):
    tissues = pd.DataFrame({"Tissue": ["lung", "skin"]})
    cohort = cohort_of([("A", "B"), ("C", "")], [300, 700], tissues)
    model = with_tissues(model, cohort)
    lung, skin = (
        dense_q(model.given({"Tissue": name}).classical_theta().detach()) @ all_states(5).double()
        for name in tissues.Tissue
    )
    result = check(model, cohort)
    expected = 300 * lung * torch.tensor([1, 0, 1, 1, 1]) + 700 * skin
    assert_near(result.events, expected.numpy(), result.n_cohorts)


def test_the_true_model_passes(model):
    cohorts = [Cohort.from_samples(drawn(model, n, n), NAMES) for n in (20, 200, 2000)]
    assert all(check(model, cohort).ok for cohort in cohorts)


def test_a_wrong_frequency_is_named(model):
    samples = drawn(model, 2000)
    samples[:1000, 3] = 1
    result = check(model, Cohort.from_samples(samples, NAMES))
    assert result.events.index[result.events["misfit"]].tolist() == ["D"]
    assert f"frequency of 1 event: {samples[:, 3].sum():,.0f} have D" in str(result)


def test_a_missed_pair_is_named():
    model = MHN.from_theta(torch.zeros(5, 5), names=NAMES)
    samples = drawn(model, 2000)
    samples[200:, 4] = samples[200:, 1]
    result = check(model, Cohort.from_samples(samples, NAMES))
    assert result.pairs[result.pairs["misfit"]].iloc[:, :2].to_numpy().tolist() == [["B", "E"]]
    assert "both B and E" in result.problems[-1]


def test_hypermutated_tumours_remain_a_problem_after_a_fit():
    random = np.random.RandomState(0)
    rates = np.where(np.arange(2000) < 60, 0.6, 0.05)[:, None]
    cohort = Cohort.from_samples(random.rand(2000, 14) < rates)
    model = MHN.from_cohort(cohort, ExactSolver())
    fit(model, cohort, progress=False)
    result = check(model, cohort)
    assert "how many events tumours have" in result.problems[0]
    assert "mutation burden (--covariates)" in result.problems[0]
    assert result.burden["misfit"].any()


def test_a_cohort_that_lost_its_tumours_without_events(model):
    samples = drawn(model, 2000)
    result = check(model, Cohort.from_samples(samples[samples.any(1)], NAMES))
    assert ": 0 have none where" in result.problems[0]
    assert "were left out" in result.problems[0]
    assert result.burden["misfit"][0]


def test_a_check_is_seeded_and_finds_events_by_name(model):
    cohort = Cohort.from_samples(drawn(model, 100), NAMES)
    first = check(model, cohort, seed=1).events
    assert first.equals(check(model, cohort.select(NAMES[::-1]), seed=1).events)
    assert not first.equals(check(model, cohort, seed=2).events)


@pytest.mark.parametrize(("rate", "ok"), [(-30.0, True), (30.0, False)])
def test_one_event_that_no_tumour_has(rate, ok):
    assert check(MHN.from_theta([[rate]]), Cohort.from_samples([[0]] * 50)).ok == ok
