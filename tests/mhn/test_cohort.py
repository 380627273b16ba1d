import doctest
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

from tests.cohorts import NAMES, ROWS, assert_holds, assert_noted, refused, table
from torch_skl.mhn import cohort as cohort_module
from torch_skl.mhn.cohort import Cohort

LISTS = [[int(x) for x in row] for row in ROWS]
ARRAY = np.array(LISTS)
FRAME = pd.DataFrame(ARRAY, columns=NAMES)

CONTAINERS = {
    "lists": LISTS,
    "tuples of bools": [tuple(map(bool, row)) for row in LISTS],
    "list of tensors": list(torch.tensor(LISTS)),
    "lists of scalar tensors": [list(row) for row in torch.tensor(LISTS)],
    "array": ARRAY,
    "bool array": ARRAY.astype(bool),
    "Fortran floats": np.asfortranarray(ARRAY, dtype=np.float16),
    "array of words": np.where(ARRAY, "yes", "no"),
    "array of objects": ARRAY.astype(object),
    "sparse matrix": scipy.sparse.csr_matrix(ARRAY),
    "tensor": torch.tensor(LISTS),
    "tensor with a gradient": torch.tensor(LISTS, dtype=torch.bfloat16, requires_grad=True),
    "sparse tensor": torch.tensor(LISTS).to_sparse(),
    "frame without labels": pd.DataFrame(ARRAY),
}


@pytest.mark.parametrize("samples", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_gives_the_same_cohort(samples):
    assert_holds(Cohort.from_samples(samples, NAMES))
    assert_holds(Cohort.from_samples(samples), ["E1", "E2", "E3"])


@pytest.mark.parametrize("dtype", [int, float, bool, object, str, "Int64", "boolean", "category"])
def test_frames_bring_their_names(dtype):
    assert_holds(Cohort.from_samples(FRAME.astype(dtype)))


def test_frames_take_the_options_of_files():
    frame = FRAME.assign(Age=61.5, patient_id=list("abcdef"))
    with refused("row 0, column 'Age'", "'61.5'"):
        Cohort.from_samples(frame)
    cohort = Cohort.from_samples(frame, drop="Age")
    assert_holds(cohort)
    assert_noted(cohort, "'patient_id'")
    assert_holds(Cohort.from_samples(frame, columns=NAMES))
    assert_holds(Cohort.from_samples(FRAME.T, transpose=True))
    assert_holds(Cohort.from_samples(FRAME.T.reset_index(), transpose=True))
    assert_holds(Cohort.from_samples(ARRAY.T, NAMES, transpose=True))
    assert_holds(Cohort.from_samples(3 * ARRAY, NAMES, counts_as_present=True))
    assert_holds(Cohort.from_samples(FRAME, list("abc")), list("abc"))
    assert_noted(Cohort.from_samples(FRAME.T), "index as sample ids", "--transpose")


@pytest.mark.parametrize(
    "samples",
    [
        [*LISTS, [0, None, 1]],
        np.array([*LISTS, [0, np.nan, 1]]),
        np.ma.masked_equal([*LISTS, [0, 9, 1]], 9),
        pd.DataFrame([*LISTS, [0, None, 1]], dtype="Int64"),
        pd.DataFrame([*LISTS, [0, None, 1]], dtype="boolean"),
    ],
)
def test_missing_values(samples):
    with refused("row 6, column 1", "missing"):
        Cohort.from_samples(samples)
    assert_holds(Cohort.from_samples(samples, NAMES, drop_incomplete=True))


@pytest.mark.parametrize(
    ("samples", "names", "phrase"),
    [
        (torch.tensor([[0, 0.7]]), None, "row 0, column 1: '0.7'"),
        (np.array([[256, 0]]), None, "'256'"),
        (np.array([[1 - 1e-16, 0]]), None, "'0.9999999999999999'"),
        (np.array([[np.nan, 0]]), None, "missing"),
        (np.zeros(3), None, "shape (3,)"),
        (np.zeros((0, 3)), None, "no samples"),
        (np.zeros((3, 0)), None, "no events"),
        (FRAME[:0], None, "no samples"),
        ([], None, "no samples"),
        ([0, 1], None, "list of rows"),
        ([[0, 1], [1]], None, "row 1: has 1 cell"),
        ("cohort.csv", None, "Cohort.read"),
        ({"A": [0, 1]}, None, "dict"),
        (LISTS, ["A", "B"], "names has 2"),
        (LISTS, ["A", "B", "A"], "more than once"),
        (LISTS, ["A", "B", ""], "no name"),
    ],
)
def test_bad_samples(samples, names, phrase):
    with refused(phrase):
        Cohort.from_samples(samples, names)


@pytest.mark.parametrize("n_events", [1, 8, 9, 70])
def test_genotypes_and_counts_match_torch_unique(n_events):
    samples = (torch.rand(500, n_events, generator=torch.Generator().manual_seed(0)) < 0.05).long()
    states, counts = samples.unique(dim=0, return_counts=True)
    cohort = Cohort.from_samples(samples)
    torch.testing.assert_close((cohort.states, cohort.counts), (states, counts))
    torch.testing.assert_close(cohort.weights, counts.double() / 500, rtol=0, atol=0)
    assert (cohort.n_samples, cohort.n_events) == (500, n_events)


def test_select_reorders_and_merges():
    cohort = Cohort.from_samples(FRAME)
    selected = cohort.select(["+8q", "TP53"])
    assert_holds(selected, ["+8q", "TP53"], [row[1] + row[0] for row in ROWS])
    assert selected.counts.tolist() == [2, 3, 1]
    with refused("'KRAS', 'ATM'", "'TP53'"):
        cohort.select(["KRAS", "TP53", "ATM"])
    with refused("at least one event"):
        cohort.select([])


def test_select_and_table_keep_unknown_entries_covariates_and_ids():
    states = torch.tensor([[1, np.nan], [1, 0], [1, 1], [0, 1]], dtype=torch.float64)
    covariates = pd.DataFrame({"Tissue": ["lung", "lung", None, "lung"], "Age": [61, 61, 61, 70]})
    rows, ids = torch.tensor([3, 0, 1, 2, 0]), list("abcde")
    cohort = Cohort(states, rows.bincount(), ["A", "B"], [], covariates, ids, rows)
    assert cohort.table().to_csv(na_rep="NA").splitlines() == [
        "Sample ID,A,B,Tissue,Age",
        "a,0,1,lung,70",
        "b,1,NA,lung,61",
        "c,1,0,lung,61",
        "d,1,1,NA,61",
        "e,1,NA,lung,61",
    ]
    pd.testing.assert_frame_equal(
        cohort.select(["B", "A"]).table(), cohort.table()[["B", "A", "Tissue", "Age"]]
    )
    known = cohort.select(["A"])
    assert (known.states.dtype, known.counts.tolist()) == (torch.int64, [1, 3, 1])
    assert known.covariates["Tissue"].isna().tolist() == [False, False, True]
    assert Cohort(states, cohort.counts, ["A", "B"]).table()["A"].tolist() == [1, 1, 1, 1, 0]


def test_shapes_must_agree():
    with refused("covariates must have a row for each of the 2"):
        Cohort(torch.eye(2).long(), torch.ones(2).long(), ["A", "B"], covariates=FRAME)
    with refused("(2, 3)", "2 names"):
        Cohort(torch.eye(2, 3).long(), torch.ones(2).long(), ["A", "B"])


def test_repr_stays_short():
    assert repr(Cohort.from_samples(np.eye(100))) == (
        "Cohort(100 samples, 100 genotypes, 100 events: 'E1', 'E2', 'E3', 'E4' and 96 more)"
    )


def test_nothing_is_made_on_the_default_device(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text(table())
    samples = torch.tensor(LISTS)
    with torch.device("meta"):
        cohorts = [Cohort.read(path), Cohort.from_samples(samples, NAMES).select(NAMES)]
    for cohort in cohorts:
        assert_holds(cohort)
        moved = cohort.to("meta")
        assert {x.device.type for x in (moved.states, moved.counts, moved.weights)} == {"meta"}


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_cohort_stays_on_the_device_of_its_tensor():
    cohort = Cohort.from_samples(torch.tensor(LISTS, device="cuda"), NAMES).select(NAMES)
    assert cohort.weights.is_cuda
    assert_holds(cohort)


def test_reading_text_loads_neither_pandas_nor_openpyxl(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text(table())
    code = (
        "import sys; from torch_skl.mhn.cohort import Cohort; Cohort.read(sys.argv[1]); "
        "sys.exit('pandas' in sys.modules or 'openpyxl' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == 0


def test_the_example_in_the_docstring():
    assert doctest.testmod(cohort_module) == (0, 2)
