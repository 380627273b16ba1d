"""Figures laid out in inches, so that text keeps its size and place for any number of events."""

import textwrap
from collections.abc import Iterable, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from torch_skl.mhn.plots.figure import INK, LITERAL, MUTED, Figure, blank

FONT = 8.5  # points
ROW = 0.19  # inches for a line of that font in a list
_NARROWEST, _EDGE, _LINE = 4.6, 0.08, 0.15


def text_width(texts: Iterable[str], size: float = FONT) -> float:
    """Return the width of the widest text, in inches."""
    font = FontProperties(size=size)
    widths = (text_to_path.get_text_width_height_descent(text, font, False)[0] for text in texts)
    # Hinting makes small text a little wider than its outline.
    return 1.05 * max(widths, default=0) / 72


def titled(width: float, height: float, title: str, note: str) -> Figure:
    """Make a figure with this much room under a title and a note on how to read it."""
    width = max(width, _NARROWEST, text_width([title], 11.5) + 2 * _EDGE)
    per_line = (width - 2 * _EDGE) * len(note) / (1.04 * text_width([note]) or 1)
    lines = textwrap.wrap(note, max(int(per_line), 1))
    figure = blank(width, height + 0.44 + _LINE * len(lines))
    style = {"transform": figure.dpi_scale_trans, **LITERAL}
    baseline = figure.get_figheight() - 0.2
    figure.text(_EDGE, baseline, title, size=10, weight="bold", color=INK, **style)
    for index, line in enumerate(lines):
        figure.text(_EDGE, baseline - 0.19 - _LINE * index, line, size=FONT, color=MUTED, **style)
    return figure


def panel(figure: Figure, x: float, y: float, width: float, height: float) -> Axes:
    """Add quiet axes whose lower left corner is at (x, y)."""
    wide, high = figure.get_size_inches()
    axes = figure.add_axes((x / wide, y / high, width / wide, height / high))
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set(color=MUTED, linewidth=0.6)
    axes.tick_params(labelsize=FONT, color=MUTED, labelcolor=INK, width=0.6, length=3)
    axes.grid(False)
    axes.set_title("", y=1)  # Or else each drawing would measure all ticks to place it.
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(size=FONT, color=INK)
    return axes


def list_chart(
    labels: Sequence[str],
    title: str,
    note: str,
    *,
    width: float = 3.0,
    right: float = 0.2,
    bottom: float = 0.5,
) -> tuple[Figure, Axes]:
    """Make a chart with a labelled row for y = 0, 1, ..., from the top down."""
    left, height = text_width(labels) + 0.18, ROW * max(len(labels), 2)
    width = max(width, _NARROWEST - left - right)
    figure = titled(left + width + right, height + bottom, title, note)
    axes = panel(figure, left, bottom, width, height)
    axes.set_yticks(range(len(labels)), labels, **LITERAL)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return figure, axes


def add_key(figure: Figure, handles: Sequence[Artist], columns: int = 3) -> None:
    """Explain the marks along the lower edge. Each row of the key needs `ROW` inches."""
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=columns,
        frameon=False,
        fontsize=FONT,
        labelcolor=INK,
        borderaxespad=0,
        columnspacing=1.4,
        handletextpad=0.6,
    )


def message(title: str, note: str) -> Figure:
    """Make a figure that says why there is nothing to draw."""
    return titled(0, 0, title, note)


def part_of(shown: int, total: int, which: str) -> str:
    """Return a sentence that says what was left out, if anything was."""
    return f" Shown: the {shown:,} {which} of {total:,}." if shown < total else ""
