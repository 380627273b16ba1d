"""What the page says, and what it keeps to itself."""

import html
import re
from dataclasses import replace

import pandas as pd
import pytest
import torch

from tests.posteriors import known_posterior
from torch_skl import __version__
from torch_skl.mhn import MHN, Cohort, plots
from torch_skl.mhn.report import page, write_report
from torch_skl.mhn.report.embedding import Picture
from torch_skl.mhn.report.privacy import Scrubber

NAMES = ["A", "B", "C", "1p/19q"]


@pytest.fixture
def cohort():
    states, ids = torch.tensor([[0, 0, 0, 0], [1, 1, 0, 1]]), ["TCGA-AB-1", "P 2", "7"]
    return Cohort(states, torch.tensor([1, 2]), NAMES, ids=ids, rows=torch.tensor([1, 0, 1]))


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Returns a report's text. Figures are made but not rendered, which takes most of the time."""
    monkeypatch.setattr(page, "as_svg", lambda *arguments: Picture("", 1))
    monkeypatch.setattr(page, "as_png", lambda *arguments: Picture("", 1))

    def write(*arguments, **options):
        write_report(tmp_path / "page.html", *arguments, **options)
        body = (tmp_path / "page.html").read_text("utf-8").partition("<body>")[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", "", body)).split())

    return write


def test_the_page_opens_with_findings_and_warnings_and_ends_with_methods(written, cohort):
    model, posterior = known_posterior(NAMES)
    settings = {"data": "lung.csv", "penalty": "l1", "lam": 0.01, "seed": 3}
    text = written(model, cohort, posterior=posterior, warnings=["Mind this."], settings=settings)
    parts = [
        "in lung.csv",
        "2 pairs of events that interact, 1 with a direction",
        "Mind this.",
        "A and B >99% A makes B more likely. Both in 2 tumours, 1.3 if independent.",
        "C and 1p/19q 98% Direction open. Both in 0 tumours, 0.0 if independent.",
        "not proof of cause",
        "model's own clock",
        "Does the model describe the cohort?",
        "3 tumours and 4 events",
        f"torch_skl {__version__}",
        "an L1 penalty (λ = 0.01)",
        "seed = 3",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_no_findings_differ_from_findings_not_worked_out(written, cohort):
    model, _ = known_posterior(NAMES)
    assert "has not been worked out" in written(model, cohort)
    model.metadata["findings"] = []
    assert "No findings" in written(model, cohort)


def test_covariates_unknown_entries_and_a_misfit_are_said(written):
    states = torch.tensor([[1, torch.nan], [0, 1]])
    tissues = pd.DataFrame({"Tissue": ["lung", "skin"]})
    cohort = Cohort(states, torch.tensor([200, 300]), ["A", "B"], covariates=tissues)
    text = written(MHN.from_cohort(cohort), cohort)
    for part in ("adjusted for Tissue", "in some of 200 tumours", "Not fully", "model misses"):
        assert part in text


def test_a_part_that_fails_is_named_and_the_rest_is_written(written, cohort, monkeypatch):
    monkeypatch.setattr(plots, "plot_timeline", lambda histories: 1 / 0)
    with pytest.warns(UserWarning, match="lacks the time line"):
        text = written(known_posterior(NAMES)[0], cohort)
    assert (text.count("This part is missing"), "ZeroDivisionError" in text) == (1, True)


def test_ids_in_notes_and_warnings_do_not_reach_the_page(written, cohort):
    cohort = replace(cohort, notes=["Took 'TCGA-AB-1' as an id."])
    text = written(known_posterior(NAMES)[0], cohort, warnings=["/home/me/a.csv lacks P 2"])
    assert "Took '[id]' as an id." in text
    assert "warning a.csv lacks [id]" in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Left out '7' and 7 rows.", "Left out '[id]' and 7 rows."),
        (r"C:\My data\lung\a.csv: 1p/19q is rare", "a.csv: 1p/19q is rare"),
        ("see data/private/a.tsv and/or b", "see a.tsv and/or b"),
    ],
)
def test_scrubbing(cohort, text, expected):
    assert Scrubber(cohort)(text) == expected


def test_another_models_posterior_is_refused(written, cohort):
    with pytest.raises(ValueError, match="other events"):
        written(known_posterior(NAMES)[0], cohort, posterior=known_posterior()[1])
