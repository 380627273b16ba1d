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

TUMOURS, COUNTS = [("ABC", ""), ("", ""), ("AD", "BE"), ("ABCDE", "")], [30, 5, 20, 10]


@pytest.fixture
def mixed(model):
    """A model with covariates, its cohort, and the plain model of each row."""
    tissues = pd.DataFrame({"Tissue": ["lung", "lung", "skin", "skin"]})
    cohort = cohort_of(TUMOURS, COUNTS, tissues)
    model = with_tissues(model, cohort)
    return model, cohort, [model.given({"Tissue": name}) for name in tissues.Tissue]


def test_histories(mixed):
    model, cohort, plain = mixed
    found = histories(model, cohort)
    np.testing.assert_allclose(found.precedence, brute.precedence(plain, TUMOURS, COUNTS))
    assert found.together.loc["A"].tolist() == [60, 40, 40, 30, 10]

    orders, times = [], pd.Series(0.0, NAMES)
    for each, (present, unknown), count in zip(plain, TUMOURS, COUNTS, strict=True):
        likeliest = next(iter(brute.orders(each, present, unknown)))
        orders.append((tuple(name for name in likeliest if name in present), count))
        if present:
            own = pd.Series(brute.event_times(each, list(present), unknown))
            times = times.add(count * own, fill_value=0)
    assert (found.orders, found.n_approximate) == (sorted(orders, key=lambda o: -o[1]), 0)
    expected = (times / found.times["tumours"]).to_dict()
    assert found.times["mean"].to_dict() == pytest.approx(expected, abs=0.03)
    assert found.times["mean"].is_monotonic_increasing


def test_the_quartiles_of_one_events_time_in_closed_form():
    # It waits at rate 2 and the observation then at rate 1, so P(share < u) = 2u / (1 + u).
    times = histories(MHN.from_theta([[0.0]]), Cohort.from_samples([[1]]), effort=4).times
    assert times.loc["E1", ["low", "high"]].tolist() == pytest.approx([1 / 7, 3 / 5], abs=0.02)


def test_searched_orders_are_counted(mixed, sampled):
    assert histories(*mixed[:2], effort=0.1).n_approximate == sum(COUNTS)


@pytest.mark.parametrize("route", ["exact", "sampled"])
def test_predictions(mixed, route, request):
    model, cohort, plain = mixed
    rows, error = [2, 0, 3, 1, 2], 1e-9
    if route == "sampled":
        request.getfixturevalue("sampled")
        error = 0.03
    cohort = replace(cohort, ids=list("vwxyz"), rows=torch.tensor(rows))
    table = predict(model, cohort, effort=0.1)
    assert table["id"].tolist() == cohort.ids
    assert table["order_exact"].tolist() == [route == "exact"] * 5
    for row, found in zip(rows, table.to_dict("records"), strict=True):
        tumour = (plain[row], *TUMOURS[row])
        orders, unknown = brute.orders(*tumour), TUMOURS[row][1]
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
