"""Where a table comes from, and the words in which the user is told about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Row(NamedTuple):
    line: int  # from 1, as an editor or a spreadsheet counts
    cells: list[str]


@dataclass
class Source:
    """What the stages of the reader have learnt about one table."""

    label: str  # starts every error message
    unit: str = "line"  # what its rows are called
    notes: list[str] = field(default_factory=list)
    assumed_encoding: bool = False
    split_at_spaces: bool = False

    def error(self, problem: str, *place: str) -> ValueError:
        return ValueError(f"{', '.join([self.label, *place])}: {problem}")

    def note_skipped(self, what: str, lines: Sequence[int]) -> None:
        if lines:
            unit = self.unit if len(lines) == 1 else f"{self.unit}s"
            self.notes.append(f"Skipped {what}: {unit} {listed(lines)}.")


def quoted(text: str) -> str:
    """The user's text on one short line, with control characters escaped."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(items: Sequence[str | int], limit: int = 6) -> str:
    shown = ", ".join(quoted(x) if isinstance(x, str) else str(x) for x in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
