"""Some columns of many regular lines at once, which is several times quicker than splitting."""

from collections.abc import Sequence

import numpy as np


def pick_cells(
    lines: list[str], separator: str, width: int, columns: Sequence[int]
) -> list[str] | None:
    """The columns' cells, row by row, with their quotes and spaces.

    None unless each line has ``width`` cells, none is a comment, and no quote spans a separator.
    """
    # Every cell then stands between two separators, and a line's last cell ends in a line feed.
    text = separator + f"\n{separator}".join(lines) + f"\n{separator}"
    data = np.frombuffer(text.encode(errors="replace"), np.uint8)
    bounds = np.flatnonzero(data == ord(separator))
    if len(bounds) != len(lines) * width + 1 or (data[bounds[width::width] - 1] != ord("\n")).any():
        return None
    firsts = bounds[:-1:width] + 1
    marks = data[firsts + (data[firsts] == ord('"'))]
    if (marks == ord("#")).any() or (marks == ord("|")).any():
        return None
    if '"' in text:
        cell_of_quote = np.searchsorted(bounds, np.flatnonzero(data == ord('"')))
        if not np.array_equal(cell_of_quote[::2], cell_of_quote[1::2]):
            return None

    cells = (np.arange(len(lines))[:, None] * width + np.asarray(columns)).ravel()
    starts = bounds[cells] + 1
    sizes = bounds[cells + 1] + 1 - starts  # with the separator that follows
    stops = np.cumsum(sizes)
    places = np.repeat(starts - (stops - sizes), sizes) + np.arange(stops[-1])
    return data[places[:-1]].tobytes().decode().split(separator)
