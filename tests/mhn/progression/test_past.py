"""Precedence and times, against an enumeration of orders and against simulated trajectories."""

import math

import numpy as np
import pandas as pd
import pytest
import torch

from tests.dense import seeded_theta
from tests.mhn.progression import brute
from tests.mhn.progression.brute import NAMES, assert_within_errors, cohort_of, subsets, vector
from torch_skl.mhn import MHN, AccuracyWarning, Cohort, ExactSolver
from torch_skl.mhn.progression import lattice, sampling

# No tumour is known to have both D and E.
TUMOURS = [("", ""), ("A", "B"), ("AB", ""), ("ABCD", ""), ("BCE", "AD"), ("ACD", "E"), ("AE", "")]
COUNTS = [5, 1, 7, 2, 3, 1, 4]
COVARIATES = pd.DataFrame({"Tissue": list("xyxzyxz"), "Age": [50, 61, 38, 72, 45, 80, 55]})


def mixed_cohort(model):
    """A model with β, a cohort with covariates and unknown entries, and its true precedence."""
    cohort = cohort_of(TUMOURS, COUNTS, COVARIATES)
    model = brute.with_tissues(model, cohort)
    each = [model.given(row) for _, row in COVARIATES.iterrows()]
    return model, cohort, brute.precedence(each, TUMOURS, COUNTS)


@pytest.mark.parametrize("batch", [1, 2**20])
def test_exact_precedence(model, batch, monkeypatch):
    monkeypatch.setattr(lattice, "_BATCH_ENTRIES", batch)
    model, cohort, expected = mixed_cohort(model)
    found, errors = model.precedence(cohort, errors=True)
    assert list(found.index) == list(found.columns) == NAMES
    np.testing.assert_allclose(found, expected)
    np.testing.assert_array_equal(errors, 0 * expected)
    assert found.isna().sum().tolist() == [1, 1, 1, 2, 2]


@pytest.mark.parametrize("batch", [1, 2**22])
def test_sampled_precedence(model, sampled, batch, monkeypatch):
    monkeypatch.setattr(sampling, "_BATCH_ENTRIES", batch)
    model, cohort, expected = mixed_cohort(model)
    found, errors = model.precedence(cohort, errors=True, effort=0.05)
    assert (found.isna() == np.isnan(expected)).all(axis=None)
    assert ((found - expected) / errors).abs().max(axis=None) < 4.5
    assert 0 < errors.min(axis=None) < errors.max(axis=None) < 0.02


def test_a_cohort_without_pairs(model):
    assert model.precedence(cohort_of([("", ""), ("A", "")], [1, 1])).isna().all(axis=None)


@pytest.mark.parametrize("scale", [0.7, 5])
@pytest.mark.parametrize("observation", [False, True])
def test_exact_times(observation, scale):
    model = brute.small_model(observation, scale)
    for present, unknown in [("B", ""), ("AD", ""), ("ABCDE", ""), ("CE", "AB")]:
        found = model.event_times(vector(present, unknown))
        assert found == pytest.approx(brute.event_times(model, present, unknown), abs=1e-7)
        assert list(found.values()) == sorted(found.values())
        assert set(found.standard_errors.values()) == {0}
    assert model.event_times([]) == {}


def test_the_time_of_a_single_event_in_closed_form():
    """With waits of rates 2 and 1, E[first / sum] = 2 log 2 − 1; their means would give 1/3."""
    assert MHN(1).event_times(["E1"])["E1"] == pytest.approx(2 * math.log(2) - 1)


@pytest.mark.parametrize(("present", "unknown"), [("ABCDE", ""), ("CE", "AB")])
def test_sampled_times(model, sampled, present, unknown):
    found = model.event_times(vector(present, unknown), effort=0.1)
    assert_within_errors(found, brute.event_times(model, present, unknown))


def test_errors_are_as_large_as_the_scatter(monkeypatch):
    model = MHN.from_theta(seeded_theta(12, scale=1.0), ExactSolver())
    exact = model.event_times(model.names[:10])
    monkeypatch.setattr(lattice, "MAX_ORDERED_EVENTS", -1)
    answers = [model.event_times(model.names[:10], effort=0.02, seed=seed) for seed in range(20)]
    scores = [(x[name] - exact[name]) / x.standard_errors[name] for x in answers for name in exact]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35
    assert answers[0] == model.event_times(model.names[:10], effort=0.02) != answers[1]


@pytest.mark.parametrize("route", ["exact", "sampled"])
def test_answers_match_the_true_histories_of_simulated_tumours(model, route, request):
    runs = model.sample_trajectories(10_000, torch.Generator().manual_seed(0))
    times = pd.DataFrame(
        [{x: t / run.observed_at for x, t in zip(*run[:2], strict=True)} for run in runs],
        columns=NAMES,
    )
    if route == "sampled":
        request.getfixturevalue("sampled")

    found, errors = model.precedence(Cohort.from_samples(times.notna()), errors=True, effort=0.02)
    for a, b in subsets()[6:16]:
        both = times[[a, b]].dropna()
        error = math.hypot(0.5 / math.sqrt(len(both)), errors.loc[a, b])
        assert abs(found.loc[a, b] - (both[a] < both[b]).mean()) < 4.5 * error

    genotypes = times.notna().value_counts()
    for genotype in genotypes[genotypes > 300].index:
        same = times[(times.notna() == list(genotype)).all(axis=1)]
        estimates = model.event_times(genotype, effort=0.05)
        for name, time in estimates.items():
            error = math.hypot(same[name].sem(), estimates.standard_errors[name])
            assert abs(time - same[name].mean()) < 4.5 * error


def test_heavy_tumours_are_sampled_and_rough_answers_warn():
    model = MHN(40)  # All orders are alike.
    cohort = Cohort.from_samples([[1] * 30 + [0] * 10])
    with pytest.warns(AccuracyWarning, match=r"of 435 pairs of events are rough.*effort="):
        model.precedence(cohort, effort=1e-6)
    with pytest.warns(AccuracyWarning, match="of 30 events are rough"):
        model.event_times(model.names[:30], effort=1e-6)
    found, errors = model.precedence(cohort, errors=True, effort=0.05)
    assert ((found - 0.5) / errors).abs().max(axis=None) < 6
