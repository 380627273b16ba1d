"""Next events and risks, against an enumeration, a matrix exponential and closed forms."""

import math

import numpy as np
import pytest
import torch

from tests.mhn.progression import brute
from tests.mhn.progression.brute import assert_within_errors, rates, subsets, vector
from torch_skl.mhn import MHN, ExactSolver

TUMOURS = [("", ""), ("BD", ""), ("A", "CE")]


def test_next_event_probs(model):
    for tumour in subsets():
        expected = rates(model, tumour)
        observation = expected.pop(None)
        total = sum(expected.values())
        found = model.next_event_probs(tumour)
        assert found == pytest.approx({name: rate / total for name, rate in expected.items()})
        assert list(found.values()) == sorted(found.values(), reverse=True)
        assert model.next_event_probs(tumour, before_observation=True) == pytest.approx(
            {name: rate / (total + observation) for name, rate in expected.items()}
        )


@pytest.mark.parametrize(("present", "unknown"), [("A", "CE"), ("", "ABCDE")])
def test_next_events_are_averaged_over_unknown_entries(model, present, unknown, request):
    tumour, expected = vector(present, unknown), brute.next_events(model, present, unknown)
    assert model.next_event_probs(tumour) == pytest.approx(expected)
    request.getfixturevalue("sampled")
    assert_within_errors(model.next_event_probs(tumour, effort=0.2), expected)


@pytest.mark.parametrize("time", [0, 1e-9, 0.3, 4, 1e6])
def test_exact_risk(model, time):
    for present, unknown in [*TUMOURS, ("ABCDE", ""), ("ABC", "DE")]:
        found = model.risk(vector(present, unknown), time)
        assert found == pytest.approx(brute.risk(model, present, unknown, time), rel=1e-7)
        assert list(found.values()) == sorted(found.values(), reverse=True)
        assert not any(found.standard_errors.values())


def test_exact_risk_where_rates_differ_by_many_powers_of_ten():
    model = brute.small_model(observation=True, scale=3.5)
    assert model.risk([], 20) == pytest.approx(brute.risk(model, "", "", 20), abs=1e-6)


@pytest.mark.parametrize(("present", "unknown"), TUMOURS)
def test_sampled_risk(model, sampled, present, unknown):
    found = model.risk(vector(present, unknown), 0.7, effort=0.2)
    assert_within_errors(found, brute.risk(model, present, unknown, 0.7))


def test_sampled_risk_from_exact_completions(model, monkeypatch):
    monkeypatch.setattr("torch_skl.mhn.progression.risk._MOST_SPARSE", -1)
    assert_within_errors(model.risk(vector("A", "CE"), effort=0.2), brute.risk(model, "A", "CE", 1))


def test_risk_on_a_panel_resolves_rare_events():
    log_rates = np.linspace(-12, 1, 100)
    model = MHN.from_theta(np.diag(log_rates), ExactSolver())
    found = model.risk([], 2, effort=0.1)
    expected = dict(zip(model.names, -np.expm1(-2 * np.exp(log_rates)), strict=True))
    assert_within_errors(found, expected)
    assert found["E1"] == pytest.approx(expected["E1"], rel=0.01)


def test_risk_matches_trajectories_that_are_observed_late(model):
    """Multiplying all events' rates by a million, and time by a millionth, outruns observation."""
    fast = MHN.from_theta(model.theta, names=model.names)
    fast.theta.data.diagonal().add_(math.log(1e6))
    runs = fast.sample_trajectories(4000, torch.Generator().manual_seed(0), start=["B"])
    for name, risk in model.risk(["B"], 0.8).items():
        arrived = np.mean([dict(zip(*run[:2], strict=True)).get(name, 1) < 0.8e-6 for run in runs])
        assert abs(arrived - risk) < 4.5 * math.sqrt(risk * (1 - risk) / len(runs))
