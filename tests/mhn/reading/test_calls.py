import io
import pickle

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import assert_noted, refused
from torch_skl.mhn import Cohort
from torch_skl.mhn.reading.tables import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = "id,TP53,KRAS,+8q\na,1,1,1\nb,1,1,1\nc,1,1,1\nd,1,1,1\ne,1,0,0\n"
CALLS = [("a", "TP53", "KRAS"), ("b", "TP53", "KRAS"), ("c", "+8q", "TP53"), ("c", "TP53", "+8q")]
BODY = "".join(",".join(call) + "\n" for call in CALLS)


def frame(calls):
    return pd.DataFrame(calls, columns=["id", "first", "second"])


def calls_of(cohort):
    return sorted(cohort.orders_table().itertuples(index=False, name=None))


@pytest.fixture
def read_with(read, tmp_path):
    def read_with(orders, table=TABLE, **options):
        path = tmp_path / "orders.txt"
        path.write_bytes(orders.encode() if isinstance(orders, str) else orders)
        return read(table, orders=path, **options)

    return read_with


def test_tumours_share_a_row_only_if_their_calls_are_equal():
    table = pd.read_csv(io.StringIO(TABLE), index_col=0)
    cohort = Cohort.from_samples(table, orders=frame(CALLS))
    a, b, c, d, e = cohort.rows.tolist()
    assert a == b
    assert len({a, c, d, e}) == 4
    assert cohort.counts[a] == 2
    expected = [(a, "TP53", "KRAS"), (c, "TP53", "+8q"), (c, "+8q", "TP53")]
    assert sorted(cohort.orders.itertuples(index=False, name=None)) == sorted(expected)
    assert cohort.orders.row.dtype == np.int64
    assert cohort.orders.row.is_monotonic_increasing
    assert Cohort.from_samples(table).orders is None


@pytest.mark.parametrize("seed", range(4))
def test_random_calls_survive_merging_selecting_and_top(seed):
    random = np.random.RandomState(seed)
    table = pd.DataFrame(random.rand(200, 4) < [0.9, 0.3, 0.8, 0.7], columns=list("ABCD"))
    drawn = [(random.randint(200), *random.choice(list("ABCD"), 2)) for _ in range(300)]
    valid = {(i, x, y) for i, x, y in drawn if x != y and table[x][i] and table[y][i]}
    cohort = Cohort.from_samples(table, orders=frame(drawn))
    assert calls_of(cohort.to("cpu")) == sorted(valid)

    without_b = sorted(call for call in valid if "B" not in call)
    selected = cohort.select(["D", "A", "C"])
    top = Cohort.from_samples(table, orders=frame(drawn), top=3)
    assert calls_of(selected) == calls_of(top) == without_b
    kinds = {
        (*table.loc[i, list("ACD")], *(call[1:] for call in without_b if call[0] == i))
        for i in range(200)
    }
    assert len(selected.states) == len(top.states) == len(kinds)
    assert selected.counts.tolist() == selected.rows.bincount().tolist()
    assert cohort.select(["A"]).orders is None


@pytest.mark.parametrize(
    "text",
    [
        "id,first,second\n" + BODY,
        BODY,
        ("Clone trees\n\nSample ID;Earlier event;Later event\n" + BODY.replace(",", ";")),
        ("id,first,second\n" + BODY).replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "patient,gene1,gene2\n" + BODY.replace("TP53", " tp53").replace("a,", "A,"),
        "second,cells,first,id\n" + "".join(f"{y},9,{x},{i}\n" for i, x, y in CALLS),
        frame(CALLS).to_csv(),
    ],
)
def test_a_table_of_orders_as_people_save_it(read_with, text):
    assert calls_of(read_with(text)) == CALLS


def test_calls_that_do_not_fit_are_counted(read_with):
    others = "z,TP53,KRAS\ny,TP53,KRAS\na,TP53,NF1\ne,TP53,KRAS\na,KRAS,KRAS\na,TP53,KRAS\n"
    cohort = read_with(BODY + others)
    assert calls_of(cohort) == CALLS
    assert_noted(cohort, "4 calls of order in 3 tumours, and left out 6", "2 with an id")
    assert_noted(cohort, "1 on an event that is not", "1 on an event that the tumour lacks")


def test_calls_follow_their_tumours_past_dropped_and_unknown_entries(read_with):
    table = TABLE.replace("a,1,1,1", "a,1,NA,1")
    assert calls_of(read_with(BODY, table, drop_incomplete=True)) == CALLS[1:]
    assert calls_of(read_with(BODY, table, keep_incomplete=True)) == CALLS[1:]


def test_barcodes_match_at_any_length(read_with):
    table = "id,TP53,KRAS\nTCGA-AA-0001-01A,1,1\nTCGA-AA-0002-01,1,1\n"
    cohort = read_with("TCGA-AA-0001,TP53,KRAS\nTCGA-AA-0002-01A-11D,KRAS,TP53\n", table)
    assert cohort.orders_table()["first"].tolist() == ["TP53", "KRAS"]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("id,first,second\nx,TP53,KRAS\n", "none of its calls fits"),
        ("id,first,second\na,TP53,\n", "line 2, column 'second'"),
        ("id,first,second\n", "has no calls"),
        ("", "is empty"),
        ("first,second\nTP53,KRAS\n", "id, first and second"),
        ("id,second,other\na,TP53,KRAS\n", "id, first and second"),
    ],
)
def test_bad_tables_of_orders_are_refused(read_with, text, phrase):
    with refused("orders.txt", phrase):
        read_with(text)


def test_options_that_cannot_apply_are_refused(read, read_with, monkeypatch):
    with refused("no sample ids"):
        read_with(BODY, "TP53,KRAS\n1,1\n")
    with refused("no read counts"):
        read(TABLE, orders="fractions")
    with refused("--orders fractions"):
        read(TABLE, purity=1)
    monkeypatch.setattr(limits, "MAX_CALLS", 3)
    with refused("limit"):
        read_with(BODY)


def test_a_cohort_pickled_without_the_field_opens():
    cohort = Cohort.from_samples([[1, 0], [1, 1]])
    del cohort.__dict__["orders"]
    assert pickle.loads(pickle.dumps(cohort)).select(["E2"]).orders is None
