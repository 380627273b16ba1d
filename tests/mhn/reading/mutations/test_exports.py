import numpy as np
import pandas as pd
import pytest

from tests.cohorts import assert_holds, assert_noted, refused
from tests.mhn.reading.mutations.files import events, tsv
from torch_skl.mhn import Cohort

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EVENTS = {"S1": "KRAS,TP53", "S2": "", "S3": "KRAS"}


@pytest.mark.parametrize("spell", [str, str.upper, str.lower])
def test_a_sample_matrix_leaves_out_its_summary(read, spell):
    header = spell("studyID:sampleId Altered") + " TP53 KRAS"
    cohort = read(tsv(header, "lung:S1 1 1 1", "lung:S2 0 0 0", "lung:S3 1 0 1"))
    assert events(cohort) == EVENTS
    assert_noted(cohort, "only summarises")


@pytest.mark.parametrize("unknown", ["not profiled", "NP", "NS"])
def test_alterations_across_samples(read, unknown):
    rows = [
        ["Study ID", "Sample ID", "Patient ID", "Altered", "TP53", "KRAS", "TP53: MUT"],
        ["lung", "S1", "P1", "1", "R175H (driver)", "G12C", "R175H (driver)"],
        ["lung", "S2", "P2", "0", "no alteration", "no alteration", "no alteration"],
        ["lung", "S3", "P3", "1", unknown, "G12D", unknown],
    ]
    cohort = read("".join("\t".join(row) + "\n" for row in rows))
    assert events(cohort) == EVENTS | {"S3": "KRAS,TP53?"}


@pytest.mark.parametrize("absent", ["", "0"])
def test_an_oncoplot_matrix(read, absent):
    text = "S1\tS2\tS3\nTP53\tMulti_Hit\t_\t_\nKRAS\tMissense_Mutation\t_\tSplice_Site\n"
    assert events(read(text.replace("\t_", f"\t{absent}"))) == EVENTS


@pytest.mark.parametrize("text", ["011\n100\n000\n", "3 4\n1 0 1 1\n1 1 0 0\n1 0 0 0\n"])
def test_rows_of_bits_and_pat_files(read, text):
    assert_holds(read(text), ["E1", "E2", "E3"], ["011", "100", "000"])


def test_a_pat_file_that_is_cut_short_is_refused(read):
    with refused():
        read("4 4\n1 0 1 1\n1 1 0 0\n1 0 0 0\n")


def test_the_remedy_for_threes_leads_to_unknown_entries(read):
    text = "id,TP53,KRAS\nS1,1,1\nS2,0,0\nS3,3,1\n"
    with refused("--unknown"):
        read(text)
    assert events(read(text, unknown=3)) == EVENTS | {"S3": "KRAS,TP53?"}
    with refused("one value"):
        read(text, unknown=[3])


def test_every_shared_export_holds_the_expected_cohort(shared):
    folder = shared / "inputs/exports"
    expected = pd.read_csv(folder / "expected.csv", index_col=0)
    for path in folder.iterdir():
        named = not path.name.startswith("unnamed")
        table = Cohort.read(path, top=4).table()
        np.testing.assert_array_equal(table[expected.columns] if named else table, expected)
