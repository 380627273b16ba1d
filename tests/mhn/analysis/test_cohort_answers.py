"""`histories` and `predict` against an enumeration of orders."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from tests.mhn.progression import brute
from tests.mhn.progression.brute import NAMES, cohort_of, with_tissues
from torch_skl.mhn import MHN, Cohort
from torch_skl.mhn.analysis import histories, predict

PLAIN = [("ABC", ""), ("", ""), ("AD", "BE"), ("ABCDE", "")]
# Calls go against the model, repeat, contradict each other, and stand beside unknown entries.
CALLED = [
    ("ABC", "", ["CA", "BA", "BA"]),
    ("", "", []),
    ("AD", "BE", ["DA"]),
    ("ABCDE", "", ["EB", "BC", "CE", "DA", "AD", "EA"]),
]
COUNTS = [30, 5, 20, 10]
TISSUES = pd.DataFrame({"Tissue": ["lung", "lung", "skin", "skin"]})


@pytest.fixture(params=[PLAIN, CALLED], ids=["plain", "called"])
def tumours(request):
    return request.param


@pytest.fixture(params=["exact", "sampled"])
def route(request):
    if request.param == "sampled":
        request.getfixturevalue("sampled")
    return request.param


@pytest.fixture
def mixed(model, tumours):
    """A model with covariates, its cohort, and the plain model of each row."""
    cohort = cohort_of(tumours, COUNTS, TISSUES)
    model = with_tissues(model, cohort)
    return model, cohort, of_each_row(model)


def of_each_row(model):
    return [model.given({"Tissue": name}) for name in TISSUES.Tissue]


def true_times(plain, tumours):
    totals = pd.Series(0.0, NAMES)
    for model, tumour, count in zip(plain, tumours, COUNTS, strict=True):
        if tumour[0]:
            own = pd.Series(brute.event_times(model, list(tumour[0]), *tumour[1:]))
            totals = totals.add(count * own, fill_value=0)
    return totals / [60, 40, 40, 30, 10]


def true_orders(plain, tumours):
    found = []
    for model, tumour, count in zip(plain, tumours, COUNTS, strict=True):
        likeliest = next(iter(brute.orders(model, *tumour)))
        found.append((tuple(name for name in likeliest if name in tumour[0]), count))
    return sorted(found, key=lambda each: -each[1])


def test_histories(mixed, tumours, route):
    model, cohort, plain = mixed
    found = histories(model, cohort)
    expected = brute.precedence(plain, tumours, COUNTS)
    assert (found.precedence.isna() == np.isnan(expected)).all(axis=None)
    misses = (found.precedence - expected).abs() - 4.5 * found.precedence_errors
    assert misses.max(axis=None) < 1e-9
    assert found.precedence_errors.max(axis=None) <= (0.02 if route == "sampled" else 0)
    assert found.together.loc["A"].tolist() == [60, 40, 40, 30, 10]
    assert found.times["tumours"][NAMES].tolist() == [60, 40, 40, 30, 10]
    assert found.orders == true_orders(plain, tumours)
    assert found.n_approximate == (sum(COUNTS) if route == "sampled" else 0)
    times = true_times(plain, tumours).to_dict()
    assert found.times["mean"].to_dict() == pytest.approx(times, abs=0.03)
    assert found.times["mean"].is_monotonic_increasing


def test_precedence_weighs_orders_by_calls(model, route):
    found, errors = model.precedence(cohort_of(CALLED, COUNTS), errors=True, effort=0.05)
    expected = brute.precedence([model] * 4, CALLED, COUNTS)
    assert np.nanmax(abs(expected - brute.precedence([model] * 4, PLAIN, COUNTS))) > 0.3
    assert ((found - expected).abs() - 4.5 * errors).max(axis=None) < 1e-9
    assert errors.max(axis=None) <= (0.02 if route == "sampled" else 0)


def test_calls_follow_their_events_into_a_model_of_fewer_in_another_order(model):
    part = MHN.from_theta(model.theta[:3, :3], names=list("CAB"))
    expected = brute.orders(part, "ABC", "", CALLED[0][2])
    found = predict(part, cohort_of([("ABCD", "", [*CALLED[0][2], "DA"])], [1])).iloc[0]
    assert tuple(found["order"].split(" > ")) == next(iter(expected))
    assert found["order_probability"] == pytest.approx(max(expected.values()))


def test_thousands_of_calls_do_not_underflow(model):
    found = predict(model, cohort_of([("AB", "", ["AB"] * 2000 + ["BA"] * 2000)], [1])).iloc[0]
    plain = predict(model, cohort_of([("AB", "")], [1])).iloc[0]
    assert found["order_probability"] == pytest.approx(plain["order_probability"])
    assert found["log_likelihood"] == pytest.approx(plain["log_likelihood"] + 2000 * math.log(0.09))


def test_histories_pool_over_draws(route):
    cohort = cohort_of(CALLED, COUNTS, TISSUES)
    centre = with_tissues(brute.small_model(observation=True), cohort)
    random = torch.Generator().manual_seed(0)
    step = [torch.randn(each.shape, generator=random) for each in (centre.theta, centre.beta)]
    draws = [
        centre.with_parameters(centre.theta + size * step[0], centre.beta + size * step[1])
        for size in (1.5, -0.5, -1.0)
    ]
    found = histories(draws, cohort)
    each = [brute.precedence(of_each_row(draw), CALLED, COUNTS) for draw in draws]
    assert np.nanmax(abs(each[0] - np.mean(each, 0))) > 0.2
    misses = (found.precedence - np.mean(each, 0)).abs() - 4.5 * found.precedence_errors
    assert misses.max(axis=None) < 1e-9
    times = sum(true_times(of_each_row(draw), CALLED) for draw in draws) / 3
    assert found.times["mean"].to_dict() == pytest.approx(times.to_dict(), abs=0.03)
    assert found.together.loc["A"].tolist() == [60, 40, 40, 30, 10]
    assert found.orders == true_orders(of_each_row(centre), CALLED)
    assert found.orders != true_orders(of_each_row(draws[0]), CALLED)


def test_with_little_effort_the_tumours_are_dealt_among_the_draws():
    """Each draw is sure of its order, and a quarter of the draws has E1 first."""
    draws = [MHN.from_theta(np.diag(rates)) for rates in [[30, 0]] + [[0, 30]] * 3]
    for n, share in [(8, [0.25]), (1, [0, 1]), (5, [0.2, 0.4])]:
        found = histories(draws, Cohort.from_samples([[1, 1]] * n + [[1, 0]]), effort=1e-9)
        assert round(found.precedence.loc["E1", "E2"], 6) in share
        assert found.together.to_numpy().tolist() == [[n + 1, n], [n, n]]


def test_what_is_no_sequence_of_like_draws_is_refused(model):
    cohort = cohort_of(PLAIN, COUNTS)
    for wrong in ([], iter([model]), [model.theta], "model.json"):
        with pytest.raises(TypeError, match="an MHN, or a sequence of at least one"):
            histories(wrong, cohort)
    with pytest.raises(ValueError, match="index 1 has other events"):
        histories([model, MHN.from_theta(model.theta, names=NAMES[::-1])], cohort)


def test_a_cohort_without_events(model):
    found = histories([model, model], cohort_of([("", ""), ("", "A")], [3, 1]))
    assert found.precedence.isna().all(axis=None)
    assert found.times.empty
    assert found.orders == [((), 4)]


def test_the_quartiles_of_one_events_time_in_closed_form():
    # It waits at rate 2 and the observation then at rate 1, so P(share < u) = 2u / (1 + u).
    times = histories(MHN.from_theta([[0.0]]), Cohort.from_samples([[1]]), effort=4).times
    assert times.loc["E1", ["low", "high"]].tolist() == pytest.approx([1 / 7, 3 / 5], abs=0.02)


def test_predictions(mixed, tumours, route):
    model, cohort, plain = mixed
    rows = [2, 0, 3, 1, 2]
    error = 0.03 if route == "sampled" else 1e-9
    cohort = replace(cohort, ids=list("vwxyz"), rows=torch.tensor(rows))
    table = predict(model, cohort, effort=0.1)
    assert table["id"].tolist() == cohort.ids
    assert table["order_exact"].tolist() == [route == "exact"] * 5
    for row, found in zip(rows, table.to_dict("records"), strict=True):
        tumour = (plain[row], *tumours[row])
        orders, unknown = brute.orders(*tumour), tumours[row][1]
        order, share = next(iter(orders.items()))
        assert found["order"] == " > ".join(name + "?" * (name in unknown) for name in order)
        assert found["order_probability"] == pytest.approx(share)
        q = sum(brute.joint_orders(*tumour).values())
        assert found["log_likelihood"] == pytest.approx(math.log(q))
        chances = brute.next_events(*tumour)
        named = {found[f"next_{k}"]: found[f"next_{k}_probability"] for k in (1, 2, 3)}
        named.pop("", None)
        best = sorted(chances, key=chances.get, reverse=True)[:3]
        assert named == pytest.approx({name: chances[name] for name in best}, abs=error)
        present = sum(prob for order, prob in orders.items() if "B" in order)
        assert found["P(B)"] == pytest.approx(
            present if unknown else math.nan, abs=error, nan_ok=True
        )
