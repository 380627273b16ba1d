"""Simulated trajectories and the probabilities of orders, against the model's definition."""

import itertools
import math
from collections import Counter

import pytest
import torch

from tests.dense import all_states, dense_q
from tests.mhn.progression.brute import NAMES, path_prob, rates, vector


def test_order_probabilities_sum_to_q(model):
    q = dense_q(model.classical_theta())
    for state, expected in zip(all_states(5), q.tolist(), strict=True):
        orders = list(itertools.permutations(itertools.compress(NAMES, state)))
        probs = [model.order_log_prob(order).exp().item() for order in orders]
        assert probs == pytest.approx([path_prob(model, order) for order in orders])
        assert sum(probs) == pytest.approx(expected)


@pytest.mark.parametrize("start", [[], ["D", "B"]])
def test_trajectories_have_the_right_orders_and_waits(model, start):
    n = 20_000
    runs = model.sample_trajectories(n, torch.Generator().manual_seed(0), start=start)
    counts = Counter(tuple(run.events) for run in runs)
    left = [name for name in NAMES if name not in start]
    orders = [order for k in range(6) for order in itertools.permutations(left, k)]
    assert set(counts) <= set(orders)
    for order in orders:
        expected = n * path_prob(model, order, start)
        assert abs(counts[order] - expected) < 4.5 * math.sqrt(expected) + 2

    # At every step, a wait times its state's total rate is a unit exponential.
    scaled = {step: [] for step in range(6)}
    for run in runs[:4000]:
        for step, (before, after) in enumerate(
            itertools.pairwise([0, *run.times, run.observed_at])
        ):
            total = sum(rates(model, start + run.events[:step]).values())
            scaled[step].append((after - before) * total)
    for waits in map(torch.tensor, filter(None, scaled.values())):
        assert abs(waits.mean() - 1) < 4.5 / math.sqrt(len(waits))
        assert abs((waits < math.log(2)).double().mean() - 0.5) < 2.3 / math.sqrt(len(waits))


def test_trajectories_are_seeded_and_take_edge_cases(model):
    first, second = (model.sample_trajectories(5, torch.Generator().manual_seed(1)) for _ in "12")
    assert first == second
    assert model.sample_trajectories(0) == []
    (complete,) = model.sample_trajectories(1, start=NAMES)
    assert complete.events == complete.times == []
    assert complete.observed_at > 0


def test_an_order_cannot_repeat_an_event(model):
    with pytest.raises(ValueError, match="only once"):
        model.order_log_prob(["A", "B", "A"])


def test_a_start_with_unknown_entries_is_refused(model):
    with pytest.raises(ValueError, match=r"'B' may or may not be present"):
        model.sample_trajectories(1, start=vector("A", "B"))
