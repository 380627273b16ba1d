"""Sizes past which a table is refused instead of filling the memory."""

MAX_BYTES = 2**29  # of a file, and of what a gzip or xlsx file unpacks to
MAX_LINES = 20_000_000
MAX_CELLS = 2**28
MAX_EVENTS = 10_000  # after columns, drop and top


def check_bytes(size: int, label: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{label}: holds more than the limit of {MAX_BYTES / 2**20:g} MiB; "
            "save only the columns and rows that you need"
        )


def check_lines(count: int, label: str) -> None:
    if count > MAX_LINES:
        raise ValueError(
            f"{label}: has more than the limit of {MAX_LINES:,} lines; keep a subset of the samples"
        )


def check_cells(count: int, label: str) -> None:
    if count > MAX_CELLS:
        raise ValueError(
            f"{label}: has more than the limit of {MAX_CELLS:,} cells; "
            "keep only the columns and rows that you need"
        )


def check_events(count: int, label: str) -> None:
    if count > MAX_EVENTS:
        raise ValueError(
            f"{label}: has more than the limit of {MAX_EVENTS:,} events; keep the most frequent "
            "with top=N (--top), or, if the columns are samples, use transpose=True (--transpose)"
        )
