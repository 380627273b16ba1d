"""Some columns of many regular lines at once, which is several times quicker than splitting."""

from collections.abc import Sequence

import numpy as np

_LINE_FEED = ord("\n")


def pick_cells(block: str, separator: str, width: int, columns: Sequence[int]) -> list[str] | None:
    """The cells of these columns in a block of lines, row by row, with their quotes and spaces.

    None unless each line has ``width`` cells, none is a comment, and no quote spans a separator.
    """
    data = np.frombuffer(f"\n{block}\n".encode(errors="replace"), np.uint8)
    is_line_feed = data == _LINE_FEED
    n_lines = np.count_nonzero(is_line_feed) - 1
    bounds = np.flatnonzero(is_line_feed | (data == ord(separator)))  # around every cell
    if len(bounds) != n_lines * width + 1 or not is_line_feed[bounds[::width]].all():
        return None
    firsts = bounds[:-1:width] + 1
    marks = data[firsts + (data[firsts] == ord('"'))]
    if (marks == ord("#")).any() or (marks == ord("|")).any():
        return None
    if '"' in block:
        cell_of_quote = np.searchsorted(bounds, np.flatnonzero(data == ord('"')))
        if not np.array_equal(cell_of_quote[::2], cell_of_quote[1::2]):
            return None

    cells = (np.arange(n_lines)[:, None] * width + np.asarray(columns)).ravel()
    starts = bounds[cells] + 1
    sizes = bounds[cells + 1] + 1 - starts  # with the bound that follows
    stops = np.cumsum(sizes)
    picked = data.take(np.repeat(starts - (stops - sizes), sizes) + np.arange(stops[-1]))
    picked[stops - 1] = _LINE_FEED
    return picked[:-1].tobytes().decode().split("\n")
