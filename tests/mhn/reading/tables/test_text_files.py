import codecs
import gzip

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import NAMES, ROWS, assert_holds, assert_noted, refused, table
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.reading.tables import parse_number, read_rows

PLAIN = table()
HEADER, BODY = PLAIN.split("\n", 1)
QUOTED = [f'"{name}"' for name in NAMES]
UNNAMED = ["E1", "E2", "E3"]
MATRIX = np.array([[int(x) for x in row] for row in ROWS])

SAME = {
    "plain": PLAIN,
    "no last line end": PLAIN.rstrip(),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "CRCRLF": PLAIN.replace("\n", "\r\r\n"),
    "DOS end of file": PLAIN + "\x1a",
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "spaces": table(" "),
    "aligned with spaces": table("    ", header=QUOTED),
    "aligned with tabs and spaces": table(" \t "),
    "aligned with several tabs": table("\t\t"),
    "padded cells": table(" ,\xa0"),
    "declared separator": "sep=;\n" + table(";"),
    "declared odd separator": "sep=:\n" + table(":"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator in the header": HEADER + ",\n" + BODY,
    "margins": ",,,\n" + "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "all quoted": table(", ", header=QUOTED, spelling=['"0"', '"1"']),
    "guarded names": table(header=["TP53", "'+8q", "CDKN2A (Del)"]),
    "decimal commas": table(";", spelling=["0,0", "1,0"]),
    "decimal commas and tabs": table("\t", spelling=["0,00", "1,00"]),
    "decimal commas and spaces": table(" ", spelling=["0,0", "1,0"]),
    "quoted decimal commas": table(spelling=['"0,0"', '"1,0"']),
    "title": "Cohort export\n" + PLAIN,
    "padded title": "Cohort export,,\n,,\n" + PLAIN,
    "title with commas": "Lung, stage II, primary\n\n" + PLAIN,
    "title with another separator": "Lung, stage II, primary, 2024\n" + table(";"),
    "keys and values above": "Version,2\nSamples:,6\nOwner,lab\n" + PLAIN,
    "group names above": "Mutations,Copy number,\n" + PLAIN,
    "comments": f'# a,"b\n{HEADER}\n#1,1,1\n{BODY}  # end\n',
    "many comments": "# note\n" * 500 + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n \n"),
    "footnotes": PLAIN + "\nGENIE\nSource: registry, 2024\n",
    "joined files": table(rows=ROWS[:2]) + "\ufeff" + table(rows=ROWS[2:]),
    "totals": table(ids="S{}".format, id_name="Sample") + "Total,4,1,3\n",
    "fenced": f"```csv\n{PLAIN}```\n",
    "Markdown": "".join(f"|{line}|\n" for line in [HEADER, "---,---,---", *BODY.split()]).replace(
        ",", "|"
    ),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_form_gives_the_same_cohort(read, text):
    assert_holds(read(text))


@pytest.mark.parametrize(
    "spelling",
    [
        ("0.0", "1.0"),
        ("-0", "+1"),
        ("0.000e+00", "1.000e+00"),
        ("FALSE", "True"),
        ("F", "T"),
        ("n", "y"),
        ("No", "YES"),
        ("FALSCH", "WAHR"),
        ("WT", "MUT"),
        ("wild type", "mutated"),
        ("０．０", "１"),
        ("'0", '="1"'),
    ],
)
def test_spellings_of_0_and_1(read, spelling):
    assert_holds(read(table(spelling=spelling)))
    assert_holds(read(table(spelling=spelling, header=None)), UNNAMED)


def test_notes_say_what_was_skipped(read):
    assert read(PLAIN).notes == []
    assert read(f"Export\n\n{HEADER}\n# checked\n{BODY}Source: registry\n").notes == [
        "Skipped the title: line 1.",
        "Skipped empty rows: line 2.",
        "Skipped comments: line 4.",
        "Skipped footnotes: line 11.",
    ]


ACCENTED = ["Délétion 9p", "Größe", "KRAS"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_a_mark(read, encoding):
    cohort = read(("\ufeff" + table(header=ACCENTED)).encode(encoding))
    assert_holds(cohort, ACCENTED)
    assert cohort.notes == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_without_a_mark(read, encoding):
    assert_holds(read(table(header=ACCENTED).encode(encoding)), ACCENTED)


def test_windows_1252_is_assumed_aloud(read):
    cohort = read(table(header=ACCENTED).encode("cp1252"))
    assert_holds(cohort, ACCENTED)
    assert_noted(cohort, "Windows-1252", "'Größe'", "--encoding")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Делеция", "cp1251"), ("変異", "shift_jis"), ("突变", "gbk"), ("Délétion", "mac_roman")],
)
def test_other_code_pages_must_be_named_if_an_event_depends_on_them(read, name, encoding):
    names = [name, "B", "C"]
    data = table(header=names).encode(encoding)
    with refused("garbled", "--encoding"):
        read(data)
    assert_holds(read(data, encoding=encoding), names)
    assert_holds(read(f"{name}\n{PLAIN}".encode(encoding)))


def test_gzip(read):
    assert_holds(read(gzip.compress(PLAIN.encode())))


@pytest.mark.parametrize(
    ("data", "options", "phrases"),
    [
        (PLAIN.encode(), {"encoding": "klingon"}, ["'klingon' is not an encoding"]),
        (b"A,B\n0,1\n\xe9,1\n", {"encoding": "utf-8"}, ["line 3", "0xe9"]),
        (codecs.BOM_UTF8 + b"A,B\n\xe9,1\n", {}, ["line 2", "0xe9"]),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, ["damaged gzip"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, ["not a text file"]),
        (PLAIN.encode() + bytes(4096), {}, ["not a text file"]),
        (PLAIN.encode(), {"sheet": "Data"}, ["has no sheets"]),
    ],
)
def test_undecodable_files(read, data, options, phrases):
    with refused("cohort.csv", *phrases):
        read(data, **options)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_headerless_files_keep_their_first_sample(read, separator):
    cohort = read(table(separator, header=None))
    assert_holds(cohort, UNNAMED)
    assert_noted(cohort, "no names")
    assert_holds(read(table(separator, header=None, ids="S{}".format)), UNNAMED)
    assert_holds(read("Export\n" + table(separator, header=None)), UNNAMED)


@pytest.mark.parametrize("first", ["0,2,1", "0,x,1", "NA,0,1", "0,,1", "0.7,0,1", "#N/A,0,1"])
def test_a_bad_first_sample_is_not_taken_for_a_header(read, first):
    with refused("line 1, column"):
        read(f"{first}\n{BODY}")


@pytest.mark.parametrize(
    "names",
    [["X", "Y"], ["T", "N", "M"], ["T", "M"], ["7157", "3845"], ["0", "1", "2"]],
)
@pytest.mark.parametrize("id_name", [None, "", "Sample"])
def test_names_that_look_like_values(read, names, id_name):
    rows = [row[: len(names)] for row in ROWS]
    ids = None if id_name is None else "S{}".format
    assert_holds(read(table(header=names, rows=rows, ids=ids, id_name=id_name)), names, rows)


@pytest.mark.parametrize(
    "text",
    [
        "KRAS mut\n0\n1\n1\n",
        "Export\n\nKRAS mut\nno\nyes\nyes\n",
        '"KRAS mut"\n"S1" 0\n"S2" 1\n"S3" 1\n',
        "id;KRAS mut\n1;0,0\n2;1,0\n3;1,0\n",
        ",KRAS mut\n0,0\n1,1\n2,1\n",
    ],
)
def test_a_single_event(read, text):
    assert_holds(read(text), ["KRAS mut"], ["0", "1", "1"])


def test_a_single_sample(read):
    assert_holds(read(table(rows=["101"])), rows=["101"])
    assert_holds(read(table(rows=["101"], ids=str, id_name="")), rows=["101"])
    assert_holds(read("1,0,1"), UNNAMED, ["101"])


def test_quoted_names_keep_separators_quotes_and_line_breaks(read):
    text = table(header=['"a,b;c"', '"5"" end"', '"CDKN2A\n(Del)"'])
    assert_holds(read(text), ["a,b;c", '5" end', "CDKN2A\n(Del)"])
    with refused("line 9"):
        read(text + "0,2,0\n")


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_files_from_numpy(tmp_path, delimiter):
    path = tmp_path / "cohort.txt"
    np.savetxt(path, MATRIX, delimiter=delimiter, header=delimiter.join(NAMES))
    assert_holds(Cohort.read(path))
    np.savetxt(path, MATRIX, delimiter=delimiter, header="simulated")
    assert_holds(Cohort.read(path), UNNAMED)


def test_files_from_pandas(read):
    frame = pd.DataFrame(MATRIX, columns=NAMES)
    assert_holds(read(frame.to_string()))
    assert_holds(read(frame.astype(bool).sample(frac=1, random_state=0).to_csv()))
    assert_holds(read(pd.concat([frame, frame]).to_csv()), rows=2 * ROWS)
    assert_holds(read(frame.reset_index(names="Unnamed: 0").to_csv()))
    assert_holds(read(frame.astype(float).to_csv(sep=";", decimal=",")))


@pytest.mark.parametrize("names", [["Y"], ["X", "Y"], ["T", "N"]])
def test_letters_below_a_title_are_names_in_a_table_of_digits(read, names):
    rows = [row[: len(names)] for row in ROWS]
    assert_holds(read("Cohort export\n\n" + table(header=names, rows=rows)), names, rows)


MALFORMED = {
    "empty": ("", ["is empty"]),
    "only comments": ("# nothing\n\n", ["is empty"]),
    "only a header": (HEADER, ["no samples"]),
    "short line": (PLAIN + "0,1\n", ["line 8", "2 cells", "--drop-incomplete"]),
    "long line": (PLAIN + "0,1,0,1\n", ["line 8", "4 cells"]),
    "long line without header": (BODY + "0,1,0,1\n", ["line 7", "4 cells"]),
    "cut after an id": (table(ids="S{}".format, id_name="id") + "S6", ["line 8", "1 cell"]),
    "a name too few": (table(header=["A", "B"]), ["line 1", "2 names"]),
    "a name too few after ids": (table(header=["id", "A", "B"], ids="S{}".format), ["3 names"]),
    "a name too many": (table(header=["A", "B", "C", "D"]), ["line 2", "3 cells"]),
    "a blank name": (table(header=["A", "", "C"]), ["column 2", "no name"]),
    "a blank first name": (table(header=["", "B", "C"]), ["column 1", "no name"]),
    "a duplicate name": (table(header=["A", "B", " A"]), ["column 3", "'A'", "column 1"]),
    "names with spaces": (table(" ", header=["A", "B mut", "C"]), ["quotes around names"]),
    "names with spaces over ids": (table(" ", header=["A", "B mut", "C"], ids=str), ["'A'"]),
    "one column or two": ("A\n0,0\n1,0\n1,0\n", ["line 1", "1 name"]),
    "prose in the table": (PLAIN + "\nSecond batch\n" + BODY, ["line 9"]),
    "a second table": (PLAIN + "\n" + table(header=["A", "B", "C"]), ["line 9", "'A'"]),
    "open quote": (PLAIN + '0,1,"0\n', ["line 8", "quote"]),
    "stray quotes in ids": ('id,A,B\n"S1,0,1\n"S2,1,1\nS3,0,0\n', ["line 2", "quote"]),
    "ditto marks": ('A,B,Notes\n0,1,ok\n0,0,"\n1,1,"\n1,0,ok\n', ["line 3", "quote"]),
}


@pytest.mark.parametrize(("text", "phrases"), MALFORMED.values(), ids=MALFORMED)
def test_malformed_tables(read, text, phrases):
    with refused("cohort.csv", *phrases):
        read(text)


def test_read_rows_serves_tables_of_other_numbers(tmp_path):
    path = tmp_path / "theta.csv"
    path.write_text("Model\n\n;A;'+1q;\n# fitted\nA; -0,5;1e-3;\n'+1q;−2;0\n", encoding="utf-16")
    rows = read_rows(path)
    assert rows == [(3, ["", "A", "'+1q"]), (5, ["A", "-0,5", "1e-3"]), (6, ["'+1q", "−2", "0"])]
    assert [parse_number(cell) for row in rows[1:] for cell in row.cells] == (
        [None, -0.5, 0.001, None, -2, 0]
    )
