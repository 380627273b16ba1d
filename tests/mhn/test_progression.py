"""Questions about single tumours, against brute force written from the model's definition."""

import itertools
import math
from collections import Counter

import pandas as pd
import pytest
import torch

from tests.dense import all_states, dense_q, seeded_theta
from torch_skl.mhn.progression import paths as progression
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.exact import ExactSolver

NAMES = list("ABCDE")


@pytest.fixture(params=["classical", "observation"])
def model(request):
    theta = seeded_theta(5, seed=3)
    if request.param == "observation":
        theta = torch.cat([theta, torch.tensor([[0.9, -0.6, 0.3, 1.2, -1.0]])])
    return MHN.from_theta(theta, ExactSolver(), names=NAMES)


def rates(model, tumour):
    """The rate of each absent event, and under None that of observation."""
    theta = model.theta.tolist()
    present = [model.names.index(name) for name in tumour]
    found = {
        name: math.exp(theta[i][i] + sum(theta[i][j] for j in present))
        for i, name in enumerate(model.names)
        if name not in tumour
    }
    found[None] = math.exp(sum(theta[-1][j] for j in present)) if model.observation else 1.0
    return found


def path_prob(model, order, start=()):
    prob = 1.0
    for step, event in enumerate([*order, None]):
        competing = rates(model, [*start, *order[:step]])
        prob *= competing[event] / sum(competing.values())
    return prob


def tumours():
    return [list(events) for k in range(6) for events in itertools.combinations(NAMES, k)]


def test_next_event_probs(model):
    for tumour in tumours():
        expected = rates(model, tumour)
        observation = expected.pop(None)
        total = sum(expected.values())
        found = model.next_event_probs(tumour)
        assert found == pytest.approx({name: rate / total for name, rate in expected.items()})
        assert list(found.values()) == sorted(found.values(), reverse=True)
        assert model.next_event_probs(tumour, before_observation=True) == pytest.approx(
            {name: rate / (total + observation) for name, rate in expected.items()}
        )


def test_likeliest_orders(model):
    for tumour in tumours():
        probs = {order: path_prob(model, order) for order in itertools.permutations(tumour)}
        ranked = sorted(probs, key=probs.get, reverse=True)
        for n in (1, 4, 200):
            found = model.likeliest_orders(tumour, n)
            assert [tuple(order.events) for order in found] == ranked[:n]
            assert [order.probability for order in found] == pytest.approx(
                [probs[order] / sum(probs.values()) for order in ranked[:n]]
            )


def test_likeliest_orders_do_not_depend_on_the_batch_size(model, monkeypatch):
    expected = model.likeliest_orders(NAMES, 3)
    monkeypatch.setattr(progression, "_BATCH_ENTRIES", 15)
    found = model.likeliest_orders(NAMES, 3)
    assert [order.events for order in found] == [order.events for order in expected]
    assert found[0].probability == pytest.approx(expected[0].probability)


def test_tied_orders_are_distinct_even_where_q_underflows():
    model = MHN.from_theta(-400 * torch.eye(4), ExactSolver())
    found = model.likeliest_orders(model.names, 30)
    assert len({tuple(order.events) for order in found}) == len(found) == 24
    assert [order.probability for order in found] == pytest.approx([1 / 24] * 24)


def test_too_many_events_to_order_are_refused():
    model = MHN(23, ExactSolver())
    with pytest.raises(ValueError, match=r"23 events.*at most 22"):
        model.likeliest_orders(model.names)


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


@pytest.mark.parametrize(
    "tumour",
    [
        ("C", "A"),
        {"A", "C"},
        [1, 0, 1, 0, 0],
        torch.tensor([True, False, True, False, False]),
        torch.tensor([1.0, 0, 1, 0, 0]).numpy(),
        pd.Series([0, 0, 1, 0, 1], index=list("EDCBA")).reindex(list("BEDCA")),
    ],
)
def test_ways_to_name_a_tumour(model, tumour):
    assert model.next_event_probs(tumour) == model.next_event_probs(["A", "C"])


def test_one_name_is_not_taken_letter_by_letter():
    model = MHN(3, ExactSolver(), names=["A", "B", "AB"])
    assert model.next_event_probs("AB") == {"A": 0.5, "B": 0.5}


@pytest.mark.parametrize(
    ("tumour", "message"),
    [
        (["A", "Z"], r"no events named \['Z'\]"),
        ([0, 2], "5 entries of 0 and 1"),
        ([0, 0.7, 0, 0, 0], "5 entries of 0 and 1"),
        ({"A": 1}, "no entries for"),
    ],
)
def test_bad_tumours(model, tumour, message):
    with pytest.raises(ValueError, match=message):
        model.next_event_probs(tumour)


def test_an_order_cannot_repeat_an_event(model):
    with pytest.raises(ValueError, match="only once"):
        model.order_log_prob(["A", "B", "A"])


def test_queries_stay_on_the_models_device(model):
    def ask():
        return (
            model.next_event_probs(["A"]),
            model.likeliest_orders([1, 1, 0, 1, 0], 2),
            model.order_log_prob(["B", "A"]).item(),
            model.sample_trajectories(3, torch.Generator().manual_seed(0), start="A"),
            model.strongest_effects(),
        )

    expected = ask()
    with torch.device("meta"):
        assert ask() == expected
