"""Puts measured tables into the docs, so that no figure is copied by hand."""

import re
from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(rows: Sequence[Sequence[object]]) -> str:
    """Format rows, of which the first is the header."""
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def update(page: str, new_table: str) -> None:
    """Replace the one table of a docs page that has the same first heading."""
    path, heading = DOCS / page, new_table.split("|")[1]
    old_table = re.compile(rf"(?<=\n\n)\|{re.escape(heading)}\|.*\n(\|.*\n)*")
    text, found = old_table.subn(lambda _: new_table, path.read_text(encoding="utf-8"))
    if found != 1:
        raise SystemExit(f"expected one table headed {heading.strip()!r} in {path}, found {found}")
    path.write_text(text, encoding="utf-8")
