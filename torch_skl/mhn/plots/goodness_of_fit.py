"""The cohort's counts against those that the model expects."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from torch_skl.mhn.plots.figure import INK, LITERAL, MUTED, NEUTRAL, Figure, blank, label
from torch_skl.mhn.plots.layout import FONT, add_key, panel, text_width
from torch_skl.mhn.plots.scales import root, root_ticks, square

if TYPE_CHECKING:
    import pandas as pd

    from torch_skl.mhn.analysis import Check

PARTS = {
    "burden": "Events in a tumour",
    "events": "Tumours with each event",
    "pairs": "Tumours with each pair",
}
_MISFIT, _RANGE = "#d55e00", "#bcccdc"
_SIDE, _LEFT, _RIGHT, _BOTTOM, _TOP = 2.35, 0.72, 0.23, 0.95, 0.35  # inches
_GRID = 250  # Of the points in one cell of this grid, one is drawn.


def plot_check(check: "Check", *, part: str | None = None) -> Figure:
    """Draw observed against expected counts, on square-root scales, with the misfits marked.

    ``part`` picks one of the three panels: ``"burden"``, ``"events"`` or ``"pairs"``.
    """
    if part is not None and part not in PARTS:
        raise ValueError(f"part must be one of {', '.join(PARTS)}, got {part!r}")
    parts = list(PARTS) if part is None else [part]
    width = _LEFT + _SIDE + _RIGHT
    figure = blank(width * len(parts), _BOTTOM + _SIDE + _TOP)
    for index, name in enumerate(parts):
        axes = panel(figure, index * width + _LEFT, _BOTTOM, _SIDE, _SIDE)
        axes.set_title(PARTS[name], size=10, weight="bold", color=INK, y=1)
        if name == "burden":
            _draw_burden(axes, check.burden)
        else:
            _draw_counts(axes, getattr(check, name), pairs=name == "pairs")
    keys = [
        Line2D([], [], color=NEUTRAL, marker="o", ms=4, ls="", label="observed"),
        Line2D([], [], color=_MISFIT, marker="D", ms=4, ls="", label="misfit"),
        Line2D([], [], color=MUTED, lw=0.8, label="expected"),
        Patch(color=_RANGE, label="95% range"),
    ]
    add_key(figure, keys[:3] if part == "pairs" else keys, columns=2 if part else 4)
    return figure


def _draw_burden(axes: Axes, table: "pd.DataFrame") -> None:
    sizes = table.index.to_numpy()
    axes.stairs(
        table["high"],
        np.arange(len(sizes) + 1) - 0.5,
        baseline=table["low"].to_numpy(),
        fill=True,
        color=_RANGE,
    )
    axes.plot(sizes, table["expected"], color=MUTED, linewidth=0.8)
    # A long tail of empty sizes would bury the few tumours in it.
    shown = table[(table["observed"] > 0) | (table["expected"] >= 1)]
    _draw_points(axes, shown.index.to_numpy(), shown, 14 if len(sizes) < 40 else 6)
    _root_scale(axes, "y", table[["observed", "high"]].to_numpy().max())
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(xlabel="Number of events", ylabel="Tumours (square-root scale)")


def _draw_counts(axes: Axes, table: "pd.DataFrame", *, pairs: bool) -> None:
    largest = table[["observed", "expected", "high"]].to_numpy().max(initial=1)
    axes.plot([0, largest], [0, largest], color=MUTED, linewidth=0.8)
    cells = (np.sqrt(table[["expected", "observed"]] / largest) * _GRID).astype(int)
    shown = table[~cells.assign(misfit=table["misfit"]).duplicated()]
    if not pairs:
        axes.vlines(shown["expected"], shown["low"], shown["high"], color=_RANGE, lw=3, zorder=1)
    _draw_points(axes, shown["expected"].to_numpy(), shown, 12 if len(shown) < 100 else 5)
    _root_scale(axes, "x", largest)
    _root_scale(axes, "y", largest)
    axes.set(xlabel="Expected", ylabel="Observed (square-root scale)")

    # The worst misfit on each side of the diagonal is named in the empty corner of that side.
    misfits = table[table["misfit"]]
    excess = np.sqrt(misfits["observed"].to_numpy()) - np.sqrt(misfits["expected"].to_numpy())
    for sign, corner, ha, va in (
        (1, (0.04, 0.98), "left", "top"),
        (-1, (1, 0.04), "right", "bottom"),
    ):
        if (sign * excess > 0).any():
            worst = misfits.iloc[int((sign * excess).argmax())]
            names = [
                label(str(name))
                for name in ([*worst[["first", "second"]]] if pairs else [worst.name])
            ]
            axes.annotate(
                " +\n".join(names),
                (worst["expected"], worst["observed"]),
                corner,
                textcoords="axes fraction",
                size=min(FONT - 1, FONT * 0.9 * _SIDE / (text_width(names) or 1)),
                color=INK,
                ha=ha,
                va=va,
                arrowprops={"arrowstyle": "-", "color": MUTED, "linewidth": 0.5},
                **LITERAL,
            )


def _draw_points(axes: Axes, x: np.ndarray, table: "pd.DataFrame", size: float) -> None:
    y, misfit = table["observed"].to_numpy(), table["misfit"].to_numpy()
    style: dict[str, Any] = {"linewidths": 0, "zorder": 3, "rasterized": len(y) > 1000}
    axes.scatter(x[~misfit], y[~misfit], size, NEUTRAL, **style)
    axes.scatter(x[misfit], y[misfit], 1.2 * size, _MISFIT, marker="D", **style)


def _root_scale(axes: Axes, axis: str, largest: float) -> None:
    """Chance then moves small and large counts about equally far."""
    getattr(axes, f"set_{axis}scale")("function", functions=(root, square))
    getattr(axes, f"set_{axis}ticks")(*root_ticks(largest))
    getattr(axes, f"set_{axis}lim")(-0.0005 * largest, 1.08 * largest)
