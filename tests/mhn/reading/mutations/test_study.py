import io
import tarfile

import pytest

from tests.cohorts import assert_noted, refused
from tests.mhn.reading.mutations.files import cases, events, maf, meta, tsv, write
from torch_skl.mhn import Cohort
from torch_skl.mhn.reading.tables import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COMMENTS = "#Name\n#Description\n#STRING\n#1\n"
#: Patient p1 has the metastasis a0 and the primary tumour a. Tumour e was not sequenced.
STUDY = {
    "meta_mutations.txt": meta("MUTATION_EXTENDED", "MAF", "data_mutations.txt", "mutations"),
    "data_mutations.txt": maf("a TP53", "a0 KRAS", "b KRAS", "b MGA", "c MLL3", "c NF1"),
    "meta_CNA.txt": meta("COPY_NUMBER_ALTERATION", "DISCRETE", "data_CNA.txt", "cna"),
    "data_cna.txt": tsv("Hugo_Symbol a a0 b c", "EGFR 2 0 1 NA", "CDKN2A -1 0 -2 -1.5"),
    "meta_sv.txt": meta("STRUCTURAL_VARIANT", "SV", "data_sv.txt"),
    "data_sv.txt": tsv("Sample_Id Site1_Hugo_Symbol Site2_Hugo_Symbol", "d EML4 ALK", "b RB1 RB1"),
    "meta_samples.txt": meta("CLINICAL", "SAMPLE_ATTRIBUTES", "samples.txt"),
    "samples.txt": COMMENTS
    + tsv(
        "PATIENT_ID SAMPLE_ID SAMPLE_TYPE SITE",
        *("p1 a0 Metastasis bone", "p1 a Primary lung", "p2 b Metastasis liver"),
        *("p3 c Primary lung", "p4 d Primary lung", "p5 e Primary lung"),
    ),
    "meta_patients.txt": meta("CLINICAL", "PATIENT_ATTRIBUTES", "patients.txt"),
    "patients.txt": COMMENTS + tsv("PATIENT_ID AGE", "p4 44", "p3 63", "p2 52", "p1 71"),
    "case_lists/cases_sequenced.txt": cases("sequenced", "a0 a b c d"),
}
MUTATIONS = {"a": "TP53", "b": "KRAS,MGA", "c": "MLL3,NF1", "d": ""}
MATRIX = {
    "meta_matrix.txt": meta("GENE_PANEL_MATRIX", "GENE_PANEL_MATRIX", "matrix.txt"),
    "matrix.txt": tsv("SAMPLE_ID mutations", "a0 BIG", "a SMALL", "b BIG", "c SMALL", "d BIG"),
}
PANELS = {
    "one.txt": "stable_id: SMALL\ngene_list:\tTP53\tKRAS\tKMT2C\n",
    "BIG.txt": "TP53\nKRAS\nKMT2C\nMGA\nNF1\n",
}


@pytest.fixture
def read(tmp_path):
    def read(changes=(), **options):
        return Cohort.read(write(tmp_path / "lung", STUDY | dict(changes)), top=20, **options)

    return read


def archive(path, files):
    with tarfile.open(path, "w:gz") as tar:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            tar.addfile(member, io.BytesIO(text.encode()))
    return path


def test_each_sequenced_patient_counts_once_with_covariates_from_both_tables(read):
    cohort = read(covariates=["SITE", "AGE"])
    assert events(cohort) == MUTATIONS
    assert cohort.table().AGE.tolist() == [71, 52, 63, 44]
    assert cohort.table().SITE.tolist() == ["lung", "liver", "lung", "lung"]
    assert_noted(cohort, "Left out 1 further sample", "can add the study's amplifications")


def test_an_archive_is_read_in_place(tmp_path):
    path = archive(tmp_path / "lung.tar.gz", {f"lung/{name}": x for name, x in STUDY.items()})
    assert events(Cohort.read(path, top=20)) == MUTATIONS
    assert list(tmp_path.iterdir()) == [path]


def test_deep_copy_number_changes_and_fusions_become_events(read):
    listed = {"case_lists/cases_sv.txt": cases("sv", "a b c d")}
    cohort = read(listed, alterations=["amplifications", "deletions", "fusions"])
    assert events(cohort) == {
        "a": "EGFR amp",
        "b": "CDKN2A del",
        "c": "CDKN2A del,EGFR amp?",
        "d": "ALK fusion,CDKN2A del?,EGFR amp?,EML4 fusion",
    }


def test_long_copy_numbers(read):
    changes = {
        "meta_CNA.txt": meta("COPY_NUMBER_ALTERATION", "DISCRETE_LONG", "data_cna.txt"),
        "data_cna.txt": tsv("Hugo_Symbol Sample_Id Value", "EGFR a 2", "RB1 b -2", "RB1 c -1"),
        "case_lists/cases_cna.txt": cases("cna", "a b c d"),
    }
    cohort = read(changes, alterations=["amplifications", "deletions"])
    assert events(cohort) == {"a": "EGFR amp", "b": "RB1 del", "c": "", "d": ""}


def test_a_gene_outside_a_panel_is_unknown_unless_it_was_seen_or_is_on_no_list(read, tmp_path):
    cohort = read(MATRIX, panels=write(tmp_path / "panels", PANELS))
    assert events(cohort) == MUTATIONS | {"a": "MGA?,NF1?,TP53", "c": "MGA?,MLL3,NF1"}
    assert_noted(cohort, "on no panel's list", "MLL3")


def test_several_panels_without_their_lists_warn(read):
    with pytest.warns(UserWarning, match="several panels.*--panels"):
        assert events(read(MATRIX)) == MUTATIONS


def test_a_missing_gene_list_is_named(read, tmp_path):
    with refused("no gene list for 'BIG'"):
        read(MATRIX, panels=write(tmp_path / "panels", PANELS | {"BIG.txt": None}))


@pytest.mark.parametrize(
    ("changes", "options", "phrase"),
    [
        ({"data_mutations.txt": None}, {}, "lacks 'data_mutations.txt'"),
        ({"data_cna.txt": tsv("Hugo_Symbol a", "A 0.3")}, {"alterations": ["deletions"]}, "'0.3'"),
        ({"case_lists/cases_sequenced.txt": cases("sequenced", "x y")}, {}, "write the ids alike"),
        ({}, {"covariates": ["STAGE"]}, "'SITE'"),
        ({}, {"alterations": ["gains"]}, "'amplifications'"),
    ],
)
def test_refusals_name_the_cause(read, changes, options, phrase):
    with refused(phrase):
        read(changes, **options)


@pytest.mark.parametrize("name", ["../other.txt", "{}/other.txt", "..\\other.txt", "link.txt"])
def test_no_meta_file_reaches_outside_the_study(read, tmp_path, name):
    write(tmp_path, {"other.txt": maf("a TP53"), "lung/keep": ""})
    (tmp_path / "lung/link.txt").symlink_to(tmp_path / "other.txt")
    with refused("outside the study"):
        read({"meta_mutations.txt": meta("MUTATION_EXTENDED", "MAF", name.format(tmp_path))})


def test_no_path_in_an_archive_reaches_outside_it(tmp_path):
    path = archive(tmp_path / "lung.tar.gz", STUDY | {"../other.txt": ""})
    with refused("outside"):
        Cohort.read(path, top=20)


@pytest.mark.parametrize(("limit", "value"), [("MAX_FILES", 5), ("MAX_STREAMED_BYTES", 10**5)])
def test_an_archive_past_a_limit_is_refused(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with refused("limit"):
        Cohort.read(archive(tmp_path / "lung.tar.gz", STUDY | {"large": "0" * 10**6}))


def test_a_folder_of_studies_is_refused(tmp_path):
    for name in ("one", "two"):
        write(tmp_path / name, STUDY)
    with refused("several studies"):
        Cohort.read(tmp_path)


@pytest.mark.filterwarnings("ignore:Found .* nearly always")
def test_the_lung_study(shared):
    options = {"panels": shared / "data/gene_panels", "covariates": ["ONCOTREE_CODE"]}
    cohort = Cohort.read(shared / "data/nsclc_study", **options)
    table = cohort.table()
    assert (cohort.n_samples, cohort.n_events) == (240, 159)
    counts = {"TP53": 141, "KRAS": 86, "KEAP1": 53, "STK11": 53, "PTPRD": 30, "SMARCA4": 27}
    counts |= {"RBM10": 26, "EGFR": 26, "TERT": 17, "MGA": 17, "ZFHX3": 12, "MLL3": 25, "MLL2": 22}
    assert table[list(counts)].sum().to_dict() == counts
    assert table[["MGA", "ZFHX3", "MLL3", "MLL2"]].isna().sum().tolist() == [56, 56, 0, 0]
    assert table.ONCOTREE_CODE.value_counts().tolist() == [186, 34, 13, 7]
    cohort = Cohort.read(shared / "data/nsclc_study", columns=["CDKN2A del", "EGFR amp"], **options)
    assert cohort.table()[cohort.names].sum().tolist() == [23, 12]
