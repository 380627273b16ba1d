import gzip
import warnings

import numpy as np
import pytest

from tests.cohorts import assert_noted, refused
from tests.mhn.reading.mutations.files import HEADER, events, maf, tsv, write
from torch_skl.mhn import Cohort
from torch_skl.mhn.reading.tables import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = ["a TP53", "a TP53 Nonsense_Mutation", "a KRAS", "b KRAS", "c TP53 Silent"]
EVENTS = {"a": "KRAS,TP53", "b": "KRAS", "c": "", "d": ""}


@pytest.fixture
def read(tmp_path):
    def read(content, top=9, **options):
        path = tmp_path / "any.name"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Cohort.read(path, top=top, **options)

    return read


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\t", ",").encode(),
        lambda text: text.replace("Hugo_Symbol", "hugo symbol").rstrip().encode(),
    ],
)
def test_a_maf_is_known_by_its_content_and_keeps_tumours_without_mutations(read, save):
    cohort = read(save(maf(*ROWS, sequenced="a b c d")))
    assert events(cohort) == EVENTS
    assert cohort.names == ["KRAS", "TP53"]
    assert_noted(cohort, "Silent")


def test_without_a_list_of_tumours_it_says_that_some_may_be_missing(read):
    with pytest.warns(UserWarning, match="may be missing"):
        assert list(read(maf(*ROWS)).ids) == ["a", "b", "c"]


def test_a_clinical_table_gives_the_other_tumours_and_covariates(read, tmp_path):
    write(tmp_path, {"c.tsv": tsv("Sample_ID Age", "e 5", "d 4", "c 3", "b 2", "a 1.5")})
    cohort = read(maf(*ROWS, "e KRAS"), clinical=tmp_path / "c.tsv", covariates=["Age"])
    assert events(cohort) == EVENTS | {"e": "KRAS"}
    assert cohort.table().Age.to_dict() == {"a": 1.5, "b": 2, "c": 3, "d": 4, "e": 5}


@pytest.mark.parametrize(
    "row",
    [
        *(f"b EGFR {kind}" for kind in ("Silent", "Intron", "IGR", "RNA", "3'UTR", "5'UTR")),
        *("b EGFR 3'Flank", "b EGFR 5'Flank", "b TERT 3'Flank"),
        *(f"b EGFR Splice_Site {status}" for status in ("None", "LOH", "Wildtype")),
    ],
)
def test_what_does_not_count(read, row):
    cohort = read(maf("a TERT 5'Flank", row, sequenced="a b"))
    assert events(cohort) == {"a": "TERT", "b": ""}


def test_an_unknown_class_counts_with_a_warning(read):
    with pytest.warns(UserWarning, match="Odd"):
        assert events(read(maf("a TP53 Odd", sequenced="a b")))["a"] == "TP53"


@pytest.mark.parametrize(("n", "fewest"), [(100, 5), (801, 9)])
def test_events_need_five_tumours_and_one_percent(read, n, fewest):
    rows = [f"s{i} KRAS" for i in range(fewest)] + [f"s{i} NF1" for i in range(fewest - 1)] * 2
    text = maf(*rows, sequenced=" ".join(f"s{i}" for i in range(n)))
    cohort = read(text, top=None)
    assert (cohort.names, cohort.n_samples) == (["KRAS"], n)
    assert_noted(cohort, "left out 1 rarer one")
    assert read(text, top=None, columns=["NF1", "KRAS"]).names == ["NF1", "KRAS"]


def test_a_folder_of_mafs_counts_an_empty_one_as_a_tumour(tmp_path):
    files = {"1/a.maf": maf(*ROWS[:3]), "2/b.maf": maf(ROWS[3]), "3/c.maf": maf(), "notes": "hi"}
    assert events(Cohort.read(write(tmp_path, files), top=9)) == {x: EVENTS[x] for x in "abc"}


def test_a_tcga_patient_counts_once_by_the_primary_tumour(read):
    ids = ["TCGA-AA-0001-06A", "TCGA-AA-0001-01A", "TCGA-AA-0002-06A"]
    cohort = read(maf(f"{ids[0]} NF1", f"{ids[1]} KRAS", sequenced=" ".join(ids)))
    assert events(cohort) == {ids[1]: "KRAS", ids[2]: ""}


@pytest.mark.parametrize("seed", range(5))
def test_random_rows_give_the_table_that_they_came_from(read, seed):
    random = np.random.RandomState(seed)
    counts = random.poisson(0.4, (30, 6))
    rows = [f"s{i} G{j}" for i, j in np.ndindex(30, 6) for _ in range(counts[i, j])]
    rows += [f"s{i} G{j} Intron" for i, j in random.randint(6, size=(20, 2))]
    text = maf(*random.permutation(rows), sequenced=" ".join(f"s{i}" for i in range(30)))
    table = read(text).table()
    np.testing.assert_array_equal(table[sorted(table.columns)], counts > 0)


@pytest.mark.parametrize(
    ("text", "options", "phrase"),
    [
        (HEADER + "TP53\tSplice_Site\t\tSomatic\n", {}, "line 2, column 'Tumor_Sample"),
        (maf(*ROWS, sequenced="x y"), {}, "write the ids alike"),
        (maf("a TP53", "A KRAS"), {}, "differ only in case"),
        (maf(*ROWS, sequenced="a b c"), {"top": None}, "top=N"),
        (maf(*ROWS), {"alterations": ["deletions"]}, "cBioPortal study"),
        (maf(*ROWS), {"transpose": True}, "MAF"),
        (maf(*ROWS, sequenced="a b c"), {"covariates": ["Age"]}, "--clinical"),
        (gzip.compress(maf(*ROWS * 50).encode(), mtime=0)[:-12], {}, "any.name"),
    ],
)
def test_refusals_name_the_remedy(read, text, options, phrase):
    with refused(phrase):
        read(text, **options)


@pytest.mark.parametrize("limit", ["MAX_STREAMED_BYTES", "MAX_LINES"])
def test_a_maf_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1000)
    with refused("limit"):
        read(gzip.compress(maf(*ROWS * 5000).encode()))


def test_the_leukaemia_cohort(shared):
    counts = {"FLT3": 52, "DNMT3A": 48, "NPM1": 33, "IDH2": 20, "IDH1": 18, "TET2": 17, "RUNX1": 16}
    path, clinical = shared / "data/laml.maf.gz", shared / "data/laml_clinical.tsv"
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        alone = Cohort.read(path)
    joined = Cohort.read(path, clinical=clinical, covariates=["FAB_classification"])
    assert (alone.n_samples, joined.n_samples) == (193, 200)
    for cohort in (alone, joined):
        assert cohort.table()[[*counts, "NRAS"]].sum().to_dict() == counts | {"NRAS": 15}
