import csv
import io

from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from tests.cohorts import assert_holds, refused
from torch_skl.mhn.reading.tables import guard, unguard

seeded = settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
NAMES = ["TP53", "+1q", "-8p", "=A1", "@x", "'+3q", "#7", "a,b", "a;b", 'a"b', "β cat", "$x$", "Y"]


@st.composite
def saved_cohorts(draw):
    """A cohort's names, rows and cells, and a function that saves cells in some dialect."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=6, unique=True))
    assume(names not in (["a,b"], ["a;b"]))  # Unquoted and alone, these are two names.
    row = st.text("01", min_size=len(names), max_size=len(names))
    rows = draw(st.lists(row, min_size=3, max_size=9))
    spelling = draw(st.sampled_from(["01", ("0.0", "1.0"), ("no", "yes"), ("FALSE", "TRUE")]))
    cells = [[*map(guard, names)], *([spelling[int(x)] for x in row] for row in rows)]
    if ids := draw(st.sampled_from([None, ("", "{}"), ("Sample ID", "S {}")])):
        cells = [[ids[1].format(i) if i else ids[0], *line] for i, line in enumerate(cells)]
    above = draw(st.sampled_from(["", "# panel, v2\n", "Cohort export\n\n"]))
    dialect = {
        "delimiter": draw(st.sampled_from(",;\t|")),
        "lineterminator": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    }
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))

    def save():
        text = io.StringIO()
        csv.writer(text, **dialect).writerows(cells)
        return (above + text.getvalue()).encode(encoding)

    return names, rows, cells, save


@seeded
@given(saved_cohorts())
def test_what_is_saved_is_read_back(read, saved):
    names, rows, _, save = saved
    assert_holds(read(save()), names, rows)


@seeded
@given(saved_cohorts(), st.sampled_from(["0.7", "2", "-1", "NA", "x", "#N/A"]), st.data())
def test_one_bad_cell_anywhere_is_refused(read, saved, value, data):
    names, rows, cells, save = saved
    row, event = data.draw(st.integers(1, len(rows))), data.draw(st.integers(1, len(names)))
    cells[row][-event] = value
    with refused(repr(value)):
        read(save())


@seeded
@given(st.text("01,;\t \n\n\"#A2.'(", max_size=40), st.booleans())
def test_any_text_gives_a_cohort_or_a_one_line_error(read, text, transpose):
    try:
        cohort = read(text, transpose=transpose)
    except ValueError as error:
        with refused("cohort.csv"):
            raise error
    else:
        assert cohort.n_samples > 0
        assert len(set(cohort.names)) == cohort.n_events > 0


@seeded
@given(st.text("'=+-@\t\r#a "))
def test_the_guard_is_safe_and_reversible(name):
    assert not guard(name).startswith(tuple("=+-@\t\r"))
    assert unguard(guard(name)) == name


def test_the_guard_leaves_ordinary_names_alone():
    assert [guard(name) for name in ("TP53", "5'UTR", "'a", "+1q")] == [
        "TP53",
        "5'UTR",
        "'a",
        "'+1q",
    ]
    assert [unguard(name) for name in ("'a", "+1q")] == ["'a", "+1q"]
