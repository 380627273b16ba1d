"""What the text of one cell means."""

import re
import unicodedata
from decimal import Decimal
from enum import IntEnum


class Kind(IntEnum):
    ABSENT = 0
    PRESENT = 1
    UNKNOWN = 2  # stated to be so
    MISSING = 3  # empty or NA, which may be a slip
    COUNT = 4  # a whole number above 1
    NUMBER = 5  # any other number
    TEXT = 6


UNSAVED = "=(a formula without a stored value)"  # stands in for such a cell of a workbook


# Spreadsheets write TRUE and FALSE in the user's language, hence the translations.
_PRESENT = (
    "1|true|t|yes|y|present|positive|pos|mutated|mutant|mut|altered|"
    "wahr|vrai|verdadero|verdadeiro|vero|waar|prawda|истина|ja|oui|sí|sì|si|sim"
)
_ABSENT = (
    "0|false|f|no|n|absent|negative|neg|wild type|wild-type|wildtype|wt|unaltered|no alteration|"
    "falsch|faux|falso|onwaar|fałsz|ложь|nein|nee|non|não"
)
_MISSING = "|na|n/a|n.a.|nan|<na>|nat|null|none|nd|n.d.|missing|unknown|?|.|-|--|–|—|\\n|#n/a|#nv"
_WORDS = {
    **dict.fromkeys(_PRESENT.split("|"), Kind.PRESENT),
    **dict.fromkeys(_ABSENT.split("|"), Kind.ABSENT),
    **dict.fromkeys(["not profiled", "not sequenced"], Kind.UNKNOWN),
    **dict.fromkeys(_MISSING.split("|"), Kind.MISSING),
    UNSAVED: Kind.NUMBER,  # a value, so that its row passes for neither a title nor a footnote
}
_TOTALS = {"total", "totals", "sum", "grand total", "summe", "gesamt"}
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+|\.)?|\.\d+)(e[-+]?\d{1,4})?", re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r"""'([^']*)'?|="(.*)\"""")  # '1 and ="1" in a spreadsheet
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])$")


def trim(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).strip()


def name_key(name: str) -> str:
    """The same for names that differ only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", trim(name)).casefold().split())


def _decimal(cell: str) -> Decimal | None:
    text = cell.replace("−", "-")
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def parse_number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None."""
    number = _decimal(trim(cell))
    return None if number is None else float(number)


def kind_of(cell: str) -> Kind:
    text = unicodedata.normalize("NFKC", trim(cell)).lower()
    if wrapped := _KEPT_AS_TEXT.fullmatch(text):
        text = wrapped[1] or wrapped[2] or ""
    if text in _WORDS:
        return _WORDS[text]
    number = _decimal(text)  # exact: 0.99999999999999999 is not 1
    if number is None:
        return Kind.TEXT
    if number in (0, 1):
        return Kind(int(number))
    return Kind.COUNT if number > 1 and number == number.to_integral_value() else Kind.NUMBER


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a spelling of 0 or 1, or a mark for a missing value."""
    return bool(trim(cell)) and kind_of(cell) != Kind.TEXT


def is_blank(cell: str) -> bool:
    # No mark for a missing value ends in a digit, and most of the many names do.
    return not cell[-1:].isdigit() and kind_of(cell) == Kind.MISSING


def is_letter(cell: str) -> bool:
    """Whether a cell is Y, N, T or F: a value in a table that spells values so, and else a name."""
    return trim(cell).upper() in ("Y", "N", "T", "F")


def is_total(first_cell: str) -> bool:
    return first_cell.strip(": ").lower() in _TOTALS


def is_prose(cell: str) -> bool:
    return ": " in cell or cell.endswith(":") or cell.strip().count(" ") > 1


def is_comment(first_cell: str) -> bool:
    return first_cell.lstrip().startswith("#") and not _SPREADSHEET_ERROR.match(first_cell.strip())
