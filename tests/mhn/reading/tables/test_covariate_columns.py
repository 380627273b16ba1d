"""Covariates, a clinical table, unknown entries, and columns that are no events."""

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import assert_noted, refused

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TEXT = "Sample ID;TP53;Tissue;Age;KRAS\na;1;lung;61,5;0\nb;0;skin;NA;1\nc;1;lung;61,5;0\nd;1;;7;0\n"
EVENTS = "Sample ID,TP53,KRAS\na,1,0\nb,0,1\nc,1,1\n"


def test_text_is_a_category_and_numbers_are_continuous(read):
    cohort = read(TEXT, covariates=["Tissue", "Age"])
    table = cohort.table()
    assert list(table.columns) == ["TP53", "KRAS", "Tissue", "Age"]
    assert table.Tissue.fillna("?").to_dict() == {"a": "lung", "b": "skin", "c": "lung", "d": "?"}
    np.testing.assert_array_equal(table.Age, [61.5, np.nan, 61.5, 7])
    assert sorted(cohort.counts.tolist()) == [1, 1, 2]
    assert len(cohort.covariates) == len(cohort.states)
    assert_noted(cohort, "'Tissue' as categories", "'Age' as numbers", "missing in 1 sample")


def test_codes_can_be_categories(read):
    cohort = read("A,B,Stage\n1,0,1\n0,1,2\n1,1,3\n", covariates=["Stage"], categories=["Stage"])
    assert cohort.table().Stage.tolist() == ["1", "2", "3"]


def test_a_refused_column_suggests_covariates(read):
    with refused("'Tissue'", "--covariates"):
        read(TEXT, drop=["Age"])


def test_a_constant_covariate_is_noted(read):
    assert_noted(read("A,B,Site\n1,0,x\n0,1,x\n", covariates=["Site"]), "constant")


@pytest.mark.parametrize(
    ("values", "phrase"),
    [
        ([f"x{i}" for i in range(30)], "looks like ids"),
        ([*range(40, 98, 2), ">89"], "'>89' is not a number"),
        (["1,200", "3,400"] * 15, "decimals or thousands"),
    ],
)
def test_doubtful_covariates_are_refused(read, values, phrase):
    text = "A;B;C\n" + "".join(f"{i % 2};{i % 3 % 2};{value}\n" for i, value in enumerate(values))
    with refused(phrase):
        read(text, covariates=["C"])


def test_a_clinical_table_joins_by_id_and_counts_what_did_not_match(read, tmp_path):
    (clinical := tmp_path / "clinical.tsv").write_text("Age\tSample ID\n3\tC\n9\tx\n8\ty\n1\ta\n")
    cohort = read(EVENTS, clinical=clinical, covariates=["Age"])
    np.testing.assert_array_equal(cohort.table().Age, [1, np.nan, 3])
    assert_noted(cohort, "1 of 3 samples did not match", "2 of its ids did not match")


@pytest.mark.parametrize(
    ("rows", "phrase"), [("x,1\ny,2\n", "write them alike"), ("a,1\na,2\n", "one row for each id")]
)
def test_a_clinical_table_that_cannot_be_joined_is_refused(read, tmp_path, rows, phrase):
    (clinical := tmp_path / "clinical.csv").write_text("Sample ID,Age\n" + rows)
    with refused(phrase):
        read(EVENTS, clinical=clinical, covariates=["Age"])


@pytest.mark.parametrize("cell", ["", "NA"])
def test_incomplete_tumours_are_refused_or_kept_with_unknown_entries(read, cell):
    text = EVENTS.replace("b,0", f"b,{cell}")
    with refused("--keep-incomplete", "--drop-incomplete"):
        read(text)
    cohort = read(text, keep_incomplete=True)
    assert (cohort.n_samples, int(cohort.states.isnan().sum())) == (3, 1)
    assert pd.isna(cohort.table().TP53["b"])
    assert read(cohort.table().to_csv()[:-1], keep_incomplete=True).table().equals(cohort.table())


def random_events():
    values = np.random.RandomState(0).rand(60, 4) < 0.25
    return pd.DataFrame(values.astype(int), columns=["TP53", "KRAS", "EGFR", "NF1"])


@pytest.mark.parametrize("name", ["label", "paired"])
def test_a_likely_flag_warns(read, name):
    with pytest.warns(UserWarning, match=f"'{name}'.*flag"):
        read(random_events().rename(columns={"NF1": name}).to_csv(index=False))


def test_a_summary_under_any_name_is_named(read):
    table = random_events()
    with pytest.warns(UserWarning, match="'Pathway' is 1 exactly where any"):
        read(table.assign(Pathway=table.max(axis=1)).to_csv(index=False))


def test_top_does_not_hide_that_genes_are_in_rows(read):
    text = random_events().T.add_prefix("S").to_csv()
    with pytest.warns(UserWarning, match="--transpose"):
        read(text, top=3)
    assert read(text, top=3, transpose=True).n_samples == 60
