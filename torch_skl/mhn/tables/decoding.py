"""From a path to bytes, and from bytes to lines of text."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator

from torch_skl.mhn.tables import limits
from torch_skl.mhn.tables.source import Source, listed, quoted

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# Other code pages, read as Windows-1252, give symbols or long runs of accented letters.
_NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÿœ\xa0µ°±²–—‘’“”€]|[^\x00-\x7f]{3}")


def read_bytes(path: str | os.PathLike[str], source: Source) -> bytes:
    with open(path, "rb") as file:
        limits.check_bytes(os.fstat(file.fileno()).st_size, source.label)
        data = _read_within_limit(file, source)  # a pipe does not tell its size
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), source)
    except (OSError, EOFError, zlib.error) as error:
        raise source.error(f"is a damaged gzip file ({error}); copy or pack it again") from None


def _read_within_limit(file: io.BufferedIOBase, source: Source) -> bytes:
    data = io.BytesIO()
    while block := file.read(2**20):
        data.write(block)
        limits.check_bytes(data.tell(), source.label)
    return data.getvalue()


def decode_lines(data: bytes, encoding: str | None, source: Source) -> Iterator[str]:
    """The lines of a text file, each ending in a line feed whatever the file used."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data)
    if encoding is None:
        source.assumed_encoding = True
        text = data.decode("cp1252", errors="replace")
    else:
        text = _decode(data, encoding, source)
    if _CONTROL.search(text, 0, 4096) or "\0" in text:
        raise source.error("is not a text file or an xlsx workbook; save the table as CSV or xlsx")
    # io.StringIO would take four bytes a character.
    data = text.replace("\r\r\n", "\n").rstrip("\x1a").encode(errors="replace")
    limits.check_lines(max(data.count(b"\n"), data.count(b"\r")), source.label)
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8-sig")


def _unmarked_encoding(data: bytes) -> str | None:
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), min(len(data), 4096) / 8):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _decode(data: bytes, encoding: str, source: Source) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise source.error(
            f"{quoted(encoding)} is not an encoding; try 'utf-8', 'cp1252' or 'shift_jis'"
        ) from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise source.error(
            f"byte {error.object[error.start]:#04x} is not valid {encoding}; save the file as "
            "UTF-8, or name its encoding with encoding=NAME (--encoding)",
            f"line {line}",
        ) from None


def check_assumed_names(names: Iterable[str], source: Source) -> None:
    """Own up to names that depend on an assumed code page, and refuse those that look garbled."""
    affected = [name for name in names if source.assumed_encoding and not name.isascii()]
    for name in affected:
        if _NOT_WESTERN.search(name):
            raise source.error(
                f"is not UTF-8, and the name {quoted(name)} looks garbled in Windows-1252; save "
                "the file as UTF-8, or name its encoding with encoding=NAME (--encoding), such as "
                "cp1250, cp1251, cp1252, mac_roman, shift_jis or gbk"
            )
    if affected:
        source.notes.append(
            f"The file is not UTF-8, so it was read as Windows-1252, which gives {listed(affected)}"
            "; if that is wrong, name the encoding with encoding=NAME (--encoding)."
        )
