"""A small cohort to write in many ways, and checks on what is read back."""

from contextlib import contextmanager

import pytest

NAMES = ["TP53", "+8q", "CDKN2A (Del)"]
ROWS = ["001", "101", "000", "110", "101", "100"]


def table(separator=",", *, header=NAMES, ids=None, id_name=None, spelling="01", rows=ROWS):
    """The cohort as text. ``ids`` maps a row's index to its id."""
    lines = [] if header is None else [[*([] if id_name is None else [id_name]), *header]]
    for index, row in enumerate(rows):
        lines.append([*([str(ids(index))] if ids else []), *(spelling[int(x)] for x in row)])
    return "".join(separator.join(line) + "\n" for line in lines)


def assert_holds(cohort, names=NAMES, rows=ROWS):
    samples = cohort.states.repeat_interleave(cohort.counts, dim=0).tolist()
    assert cohort.names == names
    assert ["".join(map(str, sample)) for sample in samples] == sorted(rows)


def assert_noted(cohort, *phrases):
    for phrase in phrases:
        assert phrase in " ".join(cohort.notes)


@contextmanager
def refused(*phrases):
    """Expect a ValueError of one line that holds each phrase."""
    with pytest.raises(ValueError, match=r"\A[^\n\r]+\Z") as caught:
        yield
    for phrase in phrases:
        assert phrase in str(caught.value)
