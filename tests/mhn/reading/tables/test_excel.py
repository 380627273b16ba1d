import io
import zipfile

import openpyxl
import pytest

from tests.cohorts import NAMES, ROWS, assert_holds, assert_noted, refused
from torch_skl.mhn.reading.tables import limits

TABLE = [NAMES, *([int(x) for x in row] for row in ROWS)]


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def edited(data, old, new):
    """The workbook with a change to the XML of its first sheet."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, content.replace(old, new) if "sheet1" in name else content)
    return file.getvalue()


@pytest.mark.parametrize("cell", [int, float, bool, str])
def test_a_sheet_with_title_margins_and_ids(read, cell):
    rows = [[None, 1000 + 3 * i, *map(cell, row)] for i, row in enumerate(TABLE[1:])]
    assert_holds(read(workbook(Data=[["Export"], [], [None, "Patient", *NAMES], *rows])))


def test_the_only_sheet_with_events_is_read(read):
    cohort = read(
        workbook(About=[["Version", 1]], Old=TABLE[:3], Data=TABLE, Blank=[], hidden=["Old"])
    )
    assert_holds(cohort)
    assert_noted(cohort, "sheet 'Data'", "'About', 'Old', 'Blank'")


def test_several_tables_need_a_choice(read):
    data = workbook(Lung=TABLE[:3], Breast=TABLE)
    with refused("'Lung', 'Breast'", "--sheet"):
        read(data)
    with refused("no sheet named 'Colon'", "'Lung', 'Breast'"):
        read(data, sheet="Colon")
    assert_holds(read(data, sheet="Breast"))


@pytest.mark.parametrize(
    ("row", "phrase"), [([0, 0, 0.7], "'0.7'"), ([0, 0], "missing"), ([0, 0, "=1-1"], "missing")]
)
def test_errors_name_sheet_row_and_column(read, row, phrase):
    with refused("sheet 'Data', row 9, column 'CDKN2A (Del)'", phrase):
        read(workbook(Data=[*TABLE, [], row]))


def test_a_wrong_stored_size_loses_nothing(read):
    assert_holds(read(edited(workbook(Data=TABLE), b'ref="A1:C7"', b'ref="A1:B2"')))


def test_unreadable_workbooks(read, monkeypatch):
    data = workbook(Data=TABLE)
    with refused("damaged"):
        read(data[:-100])
    with refused("damaged"):
        read(edited(data, b"</sheetData>", b""))
    with refused(".xls", "save it as xlsx"):
        read(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(100))
    with refused("is empty"):
        read(workbook(Data=[]))
    monkeypatch.setattr(limits, "MAX_BYTES", len(data))
    with refused("limit of"):
        read(data)


@pytest.mark.parametrize("options", [{}, {"keep_incomplete": True}, {"drop_incomplete": True}])
@pytest.mark.parametrize("last_row", [[1, "=1-1", 0], ["=1", "=0", "=0"]])
def test_formulas_without_stored_values_are_refused(read, last_row, options):
    with refused("formula", "recalculate"):
        read(workbook(tumours=[*TABLE, last_row]), **options)
