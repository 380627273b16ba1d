"""Likeliest orders, against an enumeration."""

import math

import numpy as np
import pytest
import torch

from tests.dense import seeded_theta
from tests.mhn.progression import brute
from tests.mhn.progression.brute import NAMES, subsets, vector
from torch_skl.mhn import MHN, AccuracyWarning, ExactSolver
from torch_skl.mhn.progression import orders


def test_likeliest_orders(model):
    tumours = [(present, "") for present in subsets()] + [("AD", "BE"), ("", "CD"), ("C", "ABDE")]
    for present, unknown in tumours:
        expected = brute.orders(model, present, unknown)
        for n in (1, 4, 400):
            found = model.likeliest_orders(vector(present, unknown), n)
            assert [tuple(events) for events, _ in found] == list(expected)[:n]
            assert [order.probability for order in found] == pytest.approx([*expected.values()][:n])
            assert all(order.exact for order in found)


def test_tied_orders_are_distinct_even_where_q_underflows():
    model = MHN.from_theta(-400 * torch.eye(4), ExactSolver())
    found = model.likeliest_orders(model.names, 30)
    assert len({tuple(order.events) for order in found}) == len(found) == 24
    assert [order.probability for order in found] == pytest.approx([1 / 24] * 24)


def test_effects_beyond_the_range_of_floats():
    model = MHN.from_theta(seeded_theta(5, scale=900), ExactSolver(), names=NAMES)
    for tumour in subsets()[6:]:
        found = model.likeliest_orders(tumour, 120)
        log_probs = torch.stack([model.order_log_prob(events) for events, _ in found]).detach()
        assert (log_probs.diff() < 1e-6).all()
        assert [order.probability for order in found] == pytest.approx(log_probs.softmax(0))


@pytest.mark.parametrize(("present", "unknown"), [("ABCDE", ""), ("AD", "BCE"), ("", "AB")])
def test_the_search_finds_the_likeliest_orders(model, sampled, present, unknown):
    expected = brute.orders(model, present, unknown)
    with pytest.warns(AccuracyWarning, match="approximate"):
        found = model.likeliest_orders(vector(present, unknown), 5, effort=0.1)
    assert [tuple(events) for events, _ in found] == list(expected)[:5]
    assert [order.probability for order in found] == pytest.approx([*expected.values()][:5])
    assert not any(order.exact for order in found)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_matches_the_exact_answer_on_strong_models(seed, monkeypatch):
    model = MHN.from_theta(seeded_theta(16, seed, scale=1.0), ExactSolver())
    (best,) = model.likeliest_orders(model.names[:14])
    monkeypatch.setattr(orders, "MAX_ORDERED_EVENTS", 0)
    with pytest.warns(AccuracyWarning):
        (found,) = model.likeliest_orders(model.names[:14], effort=0.2)
    assert found.events == best.events
    assert found.probability == pytest.approx(best.probability)


def test_a_tumour_of_thirty_events():
    """Without effects the faster event comes first, and q is a one-dimensional integral."""
    rates = np.exp(np.random.RandomState(0).permutation(30) / 3 - 5)
    model = MHN.from_theta(np.diag(np.log(rates)), ExactSolver())
    with pytest.warns(AccuracyWarning, match="approximate: this tumour has 30"):
        ((events, probability),) = model.likeliest_orders(model.names, effort=0.2)
    assert events == [model.names[event] for event in np.argsort(-rates)]
    ages = np.arange(0.005, 60, 0.01)
    q = 0.01 * np.exp(-ages) @ (-np.expm1(-np.outer(ages, rates))).prod(1)
    assert probability == pytest.approx(math.exp(model.order_log_prob(events).item()) / q, rel=0.15)
