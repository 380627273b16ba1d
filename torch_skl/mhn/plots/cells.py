"""A matrix as coloured cells, with their values written in."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from torch_skl.mhn.plots.figure import LITERAL, Figure
from torch_skl.mhn.plots.layout import FONT, ROW, panel, text_width, titled

EFFECT_COLOURS = "RdBu_r"
MOST_ANNOTATED = 30


def texts(values: np.ndarray, write: Callable[[float], str]) -> np.ndarray:
    """Return each value's text. NaN has none."""
    written = ["" if np.isnan(value) else write(value) for value in values.ravel()]
    return np.array(written, dtype=object).reshape(values.shape)


def draw_cells(
    axes: Axes,
    values: np.ndarray,
    colours: str,
    norm: Normalize,
    written: np.ndarray | None,
    font: float,
) -> AxesImage:
    """Draw the values, NaN in grey. ``written`` holds their texts, if cells are large enough."""
    colour_map = mpl.colormaps[colours].with_extremes(bad="0.8")
    image = axes.imshow(values, colour_map, norm, aspect="auto", interpolation="none")
    axes.set(xticks=[], yticks=[])
    axes.tick_params(length=0)
    axes.spines[:].set(visible=True, color="0.6", linewidth=0.6)
    # Lines guide the eye to the labels: around every cell, or every fifth where cells are small.
    rows, columns = values.shape
    every, colour, width = (5, "0.85", 0.4) if written is None else (1, "white", 0.8)
    style: dict[str, Any] = {"colors": colour, "linewidths": width}
    axes.hlines(np.arange(every, rows, every) - 0.5, -0.5, columns - 0.5, **style)
    axes.vlines(np.arange(every, columns, every) - 0.5, -0.5, rows - 0.5, **style)
    if written is None:
        return image
    dark = colour_map(norm(values))[..., :3] @ (0.3, 0.6, 0.1) < 0.5
    for (row, column), text in np.ndenumerate(written):
        if text:
            axes.text(
                column,
                row,
                text,
                color="white" if dark[row, column] else "black",
                fontsize=font,
                ha="center",
                va="center",
                in_layout=False,
            )
    return image


def label_columns(axes: Axes, labels: Sequence[str], font: float, **style: Any) -> None:
    style |= {"rotation": 90, "rotation_mode": "anchor", "ha": "left", "va": "center"}
    axes.xaxis.tick_top()
    axes.set_xticks(range(len(labels)), labels, fontsize=font, **LITERAL, **style)


def matrix_chart(
    rows: Sequence[str], columns: Sequence[str], title: str, note: str, *, cell: float
) -> tuple[Figure, Axes, Axes]:
    """Make room for a matrix with these labels, and for a colour scale under it."""
    left, top, bottom = text_width(rows) + 0.18, text_width(columns) + 0.12, 0.7
    width = len(columns) * (cell if len(columns) <= MOST_ANNOTATED else 0.8 * ROW)
    width = max(width, min(0.45 * len(columns), 3))
    height = max(len(rows) * 1.15 * ROW, min(0.3 * len(rows), 2))
    figure = titled(left + max(width, 3) + 0.25, bottom + height + top, title, note)
    return figure, panel(figure, left, bottom, width, height), panel(figure, left, 0.44, 3, 0.1)


def label_matrix(axes: Axes, rows: Sequence[str], columns: Sequence[str]) -> None:
    axes.set_yticks(range(len(rows)), rows, **LITERAL)
    label_columns(axes, columns, FONT)


def add_scale(bar: Axes, image: AxesImage, text: str) -> Colorbar:
    scale = Colorbar(bar, image, orientation="horizontal")
    scale.set_label(text, fontsize=FONT)
    bar.spines["outline"].set_visible(False)
    return scale
