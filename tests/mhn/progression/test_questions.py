"""The ways to put a question: forms of a tumour, covariates, devices and bad input."""

import math
import pickle

import pandas as pd
import pytest
import torch

from tests.mhn.progression.brute import NAMES, cohort_of, vector, with_tissues
from torch_skl.mhn import MHN, Cohort, ExactSolver

QUESTIONS = {
    "next": lambda model, tumour: model.next_event_probs(tumour),
    "times": lambda model, tumour: model.event_times(tumour),
    "risk": lambda model, tumour: model.risk(tumour),
    "orders": lambda model, tumour: {
        tuple(events): probability for events, probability in model.likeliest_orders(tumour, 3)
    },
    "trajectories": lambda model, tumour: [
        run.observed_at
        for run in model.sample_trajectories(3, torch.Generator().manual_seed(0), start=tumour)
    ],
}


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


@pytest.mark.parametrize("blank", [None, math.nan, pd.NA, torch.tensor(math.nan)])
def test_ways_to_leave_an_entry_unknown(model, blank):
    found = model.risk({"A": 1, "B": blank, "C": 0, "D": 0, "E": 0})
    assert found == model.risk(vector("A", "B"))
    assert found["C"] != pytest.approx(model.risk(["A"])["C"])


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_covariates_come_with_the_tumour_or_from_given(model, ask):
    cohort = cohort_of([("AC", ""), ("B", "")], [1, 1], pd.DataFrame({"Tissue": ["lung", "skin"]}))
    extended = with_tissues(model, cohort)
    found = ask(extended, cohort.table().iloc[0])
    assert found == pytest.approx(ask(extended.given({"Tissue": "lung"}), ["A", "C"]))
    assert found != pytest.approx(ask(model, ["A", "C"]))
    with pytest.raises(ValueError, match=r"model.given\(\{'Tissue'"):
        ask(extended, ["A", "C"])


def test_other_questions_do_not_drop_covariates_either(model):
    tumours = [("AC", ""), ("B", "")]
    extended = with_tissues(model, cohort_of(tumours, [1, 1], pd.DataFrame({"Age": [30, 60]})))
    with pytest.raises(ValueError, match=r"model.given\(\{'Age'"):
        extended.order_log_prob(["A"])
    with pytest.raises(ValueError, match="read the cohort with those covariates"):
        extended.precedence(cohort_of(tumours, [1, 1]))


def test_a_cohorts_events_are_found_by_name_or_else_by_position(model):
    samples = pd.DataFrame([[1, 1, 0, 0, 1], [0, 1, 1, 0, 1]], columns=NAMES)
    expected = model.precedence(Cohort.from_samples(samples))
    for table in (samples[NAMES[::-1]].assign(F=[0, 1]), samples.to_numpy()):
        pd.testing.assert_frame_equal(model.precedence(Cohort.from_samples(table)), expected)
    with pytest.raises(ValueError, match="lacks the model's events 'E'"):
        model.precedence(Cohort.from_samples(samples.rename(columns={"E": "F"})))
    with pytest.raises(TypeError, match="expected a Cohort, got DataFrame"):
        model.precedence(samples)


@pytest.mark.parametrize(
    "options", [{"time": -1}, {"time": math.inf}, {"time": "1"}, {"effort": 0}, {"seed": 0.5}]
)
def test_bad_options(model, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        model.risk(["A"], **options)


def test_estimates_keep_their_errors_when_pickled(model):
    found = pickle.loads(pickle.dumps(model.risk(["A"])))
    assert found == model.risk(["A"])
    assert found.standard_errors == dict.fromkeys("BCDE", 0)


def test_questions_ignore_the_default_device(model):
    def ask():
        answers = [ask(model, [1, 1, 0, 1, 0]) for ask in QUESTIONS.values()]
        return answers, model.order_log_prob(["B", "A"]).item(), model.strongest_effects()

    expected = ask()
    with torch.device("meta"):
        assert ask() == expected
