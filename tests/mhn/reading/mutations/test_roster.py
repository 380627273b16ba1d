"""Who is in the cohort."""

import pytest

from tests.cohorts import assert_noted, refused
from tests.mhn.reading.mutations.files import cases, events, maf, meta, tsv, write
from torch_skl.mhn import Cohort

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The cohort has")
EVENTS = {"a": "KRAS,TP53", "b": "KRAS", "c": ""}
STUDY = {
    "meta_mutations.txt": meta("MUTATION_EXTENDED", "MAF", "mutations.txt", "mutations"),
    "mutations.txt": maf("a TP53", "a KRAS", "b KRAS"),
    "meta_samples.txt": meta("CLINICAL", "SAMPLE_ATTRIBUTES", "samples.txt"),
    "samples.txt": tsv("SAMPLE_ID", "a", "b", "c", "d"),
}


@pytest.fixture
def read(tmp_path):
    def read(files, clinical=None, **options):
        if clinical:
            options["clinical"] = write(tmp_path, {"clinical.tsv": clinical}) / "clinical.tsv"
        folder = write(tmp_path / "data", files if isinstance(files, dict) else {"m.maf": files})
        return Cohort.read(
            folder if isinstance(files, dict) else folder / "m.maf", top=9, **options
        )

    return read


@pytest.mark.parametrize("barcodes", [("TUMOR", "TUMOR"), ("__UNKNOWN__", "b"), (".", "tumor")])
@pytest.mark.parametrize("name", ["{}.maf", "run/{}.vep.maf", "{}/somatic.maf"])
def test_placeholders_give_way_to_the_files_names(read, barcodes, name):
    a, b = barcodes
    files = {"a": maf(f"{a} TP53", f"{a} KRAS"), "b": maf(f"{b} KRAS"), "c": maf()}
    cohort = read({name.format(tumour): text for tumour, text in files.items()})
    assert events(cohort) == EVENTS
    assert_noted(cohort, "after the file", "1 empty MAF")


def test_a_tumours_snvs_and_indels_are_merged(read):
    files = {"a.snv.maf": maf("TUMOR TP53"), "a.indels.maf": maf("TUMOR KRAS")}
    files |= {"b.snv.maf": maf("TUMOR KRAS"), "b.indels.maf": maf(), "c.snv.maf": maf()}
    cohort = read(files | {"c.indels.maf": maf()})
    assert events(cohort) == EVENTS
    assert cohort.n_samples == 3
    assert_noted(cohort, "Merged the rows")


def test_an_empty_file_may_name_its_tumour(read):
    files = {"a.maf": maf("a TP53", sequenced="a"), "x.maf": maf(sequenced="b"), "c.maf": maf()}
    assert sorted(read(files).ids) == ["a", "b", "c"]


def test_a_barcode_that_many_files_share_is_doubted(read):
    files = {f"{name}.maf": maf("x TP53") for name in "abc"}
    assert read(files, tsv("id", "a", "b", "c")).ids == ["a", "b", "c"]
    with pytest.warns(UserWarning, match="3 files have the same barcode"):
        read(files | {"d.maf": maf("d KRAS")}, tsv("id", "x", "d"))
    mended = {name: maf("TUMOR TP53") for name in files}
    assert read(mended, tsv("id", *"abcd")).ids == list("abcd")


def test_a_placeholder_among_ids_is_refused(read):
    with refused("line 4", "'__UNKNOWN__'", "a MAF for each"):
        read(maf("a TP53", "__UNKNOWN__ KRAS"))


@pytest.mark.parametrize("column", ["SAMPLE_TYPE", "samples.tissue_type"])
@pytest.mark.parametrize("patients", ["PATIENT_ID", "Other"])
def test_normal_tissue_is_no_tumour(read, column, patients):
    rows = [
        "0 p Normal",
        "a p Metastasis",
        "b q Abnormal",
        "c r Primary",
        "1 s Blood_Derived_Normal",
    ]
    clinical = tsv(f"SAMPLE_ID {patients} {column}", *rows)
    cohort = read(maf("a TP53", "a KRAS", "b KRAS", "1 NF1"), clinical)
    assert events(cohort) == EVENTS
    assert_noted(cohort, "The cohort has 3 tumours", "2 samples of normal tissue", "Took 1 tumour")


def test_normals_are_also_known_by_barcode_and_as_the_matched_sample(read):
    assert read(maf("TCGA-AA-0001-01 TP53", sequenced="TCGA-AA-0001-01 TCGA-AA-0002-11")).ids == [
        "TCGA-AA-0001-01"
    ]
    text = maf("a TP53 Splice_Site x").replace("Mutation_Status", "Matched_Norm_Sample_Barcode")
    assert read(text, tsv("id", "a", "x", "c")).ids == ["a", "c"]


def test_a_patient_with_a_normal_and_a_tumour_row_stays(read):
    clinical = tsv("id SAMPLE_TYPE", "a Normal", "a Primary", "b Primary")
    assert read(maf("a TP53", "b KRAS"), clinical).ids == ["a", "b"]


def test_a_cohort_of_normal_tissue_is_read_with_a_warning(read):
    with pytest.warns(UserWarning, match="Every sample with data is marked as normal"):
        assert read(maf("a TP53"), tsv("id SAMPLE_TYPE", "a Normal", "b Normal")).ids == ["a", "b"]


def test_a_sample_with_data_outranks_an_assumed_one(read):
    rows = ["0 p Primary", "a p Metastasis", "b q Primary", "c r Primary", "d r Metastasis"]
    table = tsv("SAMPLE_ID PATIENT_ID SAMPLE_TYPE", *rows)
    assert events(read(STUDY["mutations.txt"], table)) == EVENTS
    assert events(read(STUDY | {"samples.txt": table})) == EVENTS


def test_the_remedies_for_assumed_tumours(read):
    assert_noted(read(STUDY), "Took 2 tumours", "add a case list")
    assert events(read(STUDY | {"case_lists/x.txt": cases("sequenced", "a b c")})) == EVENTS


@pytest.mark.parametrize("has_list", [False, True])
def test_long_and_short_barcodes_match(read, has_list):
    a, b, c = (f"TCGA-AA-000{number}-01" for number in range(3))
    rows = [f"{a}A-11D-1-08 TP53", f"{a}B-21D-2-08 KRAS", f"{b}A-11D-1-08 KRAS"]
    files = {
        "mutations.txt": maf(*rows),
        "samples.txt": tsv("SAMPLE_ID SITE", f"{a} lung", f"{b} bone", f"{c} lung"),
        "case_lists/cases_sequenced.txt": cases("sequenced", f"{a} {b} {c}") if has_list else None,
    }
    cohort = read(STUDY | files, covariates=["SITE"])
    assert events(cohort) == dict(zip((a, b, c), EVENTS.values(), strict=True))
    assert cohort.table().SITE.tolist() == ["lung", "bone", "lung"]
    assert_noted(cohort, "1 aliquot")
    assert events(read(maf(*rows, sequenced=f"{a} {b} {c}"))) == events(cohort)


GDC = tsv(
    "cases.submitter_id diagnoses.diagnosis_is_primary_disease diagnoses.stage",
    *("a false IV", "a true II", "a true II", "b true '--", "c true I", "d true I"),
)


def test_gdc_cases_without_a_maf_are_left_out(read):
    files = {"1/x.maf": maf("a TP53", "a KRAS"), "2/y.maf": maf("b KRAS")}
    cohort = read(files, GDC, covariates=["diagnoses.stage"])
    assert cohort.table()["diagnoses.stage"].fillna("").to_dict() == {"a": "II", "b": ""}
    assert_noted(cohort, "Left out 2 samples that only the clinical table", "#sequenced_samples")
    assert events(read({"2/y.maf": maf("b KRAS", sequenced="b c")}, GDC)) == EVENTS


def test_an_empty_gdc_maf_is_a_tumour(read):
    files = {"1/x.maf": maf("a TP53", "a KRAS"), "2/y.maf": maf("b KRAS"), "3/z.maf": maf()}
    assert read(files, GDC).ids == ["a", "b", "z"]
    assert read(files | {"4/w.maf": maf()}, GDC).ids == ["a", "b", "c", "d"]


def test_na_in_the_panel_matrix_is_not_profiled_unless_rows_or_a_list_say_so(read):
    files = STUDY | {
        "meta_matrix.txt": meta("GENE_PANEL_MATRIX", "GENE_PANEL_MATRIX", "matrix.txt"),
        "matrix.txt": tsv("SAMPLE_ID mutations", "a WXS", "b NA", "c WXS", "d NA"),
    }
    assert events(read(files)) == EVENTS
    listed = {"case_lists/cases_sequenced.txt": cases("sequenced", "a b c d")}
    assert events(read(files | listed)) == EVENTS | {"d": ""}


def test_a_case_list_is_known_by_its_stable_id(read):
    wrong = {"case_lists/cases_sequenced.txt": cases("cnaseq", "a")}
    assert read(STUDY | wrong).ids == list("abcd")
    right = {"case_lists/cases_other.txt": cases("sequenced", "a b c")}
    assert events(read(STUDY | wrong | right)) == EVENTS
