"""θ as a heat map, with the base rates and the observation row set apart."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from torch_skl.mhn.model import MHN
from torch_skl.mhn.plots.figure import LITERAL, Figure, label

_MOST_ANNOTATED = 30
_EFFECT_COLOURS = "RdBu_r"


def plot_theta(model: MHN, *, top: int = 100) -> Figure:
    """Draw θ: the event of each column acts on the event of each row.

    Cells carry their values up to 30 events. Of more than ``top`` events, those with the
    strongest effects are drawn, and the title says so.
    """
    if top < 1:
        raise ValueError(f"top must be at least 1, got {top}")
    model.classical_theta()  # Refuses NaN, which would be drawn like no effect.
    theta = model.theta.detach().cpu().double().numpy()
    events = _strongest_events(theta, top)
    names = [label(model.names[event]) for event in events]
    d = len(events)
    effects = theta[np.ix_(events, events)]
    base_rates = effects.diagonal()[:, None].copy()
    omega = theta[model.n_events :, events]  # (1, d), or (0, d) for a classical MHN
    np.fill_diagonal(effects, np.nan)

    # Lengths are in inches, so that text and cells keep their proportions for any d.
    annotate = d <= _MOST_ANNOTATED
    side = max(2.9, min(0.42 * d, 9), 0.11 * d)
    cell = side / d
    font = float(np.clip(cell * 60, 6.5, 9))
    strip, gap = float(np.clip(cell, 0.2, 0.42)), 0.12
    left = 0.7 + max(11, *map(len, names)) * font / 105
    bottom = 0.5 + (strip + gap) * len(omega)
    figure = Figure(figsize=(left + strip + gap + side + 1.4, bottom + side + left + 0.3))

    def panel(x: float, y: float, width: float, tall: float) -> Axes:
        wide, high = figure.get_size_inches()
        return figure.add_axes((x / wide, y / high, width / wide, tall / high))

    x, y = left + strip + gap, bottom
    limit = max(np.abs(np.nan_to_num(effects)).max(), np.abs(omega).max(initial=0)) or 1.0
    centred = Normalize(-limit, limit)
    main = panel(x, y, side, side)
    effect_image = _draw(main, effects, _EFFECT_COLOURS, centred, annotate, font)
    main.xaxis.tick_top()
    main.set_xticks(range(d), names, rotation=90, fontsize=font, **LITERAL)
    main.xaxis.set_label_position("top")
    shown = f" (the {d} of {model.n_events} with the strongest effects)" * (d < model.n_events)
    main.set_xlabel(f"Effect of this event{shown} …", fontsize=11, labelpad=8)

    rates = panel(left, y, strip, side)
    span = Normalize(base_rates.min() - 0.5, base_rates.max() + 0.5)
    rate_image = _draw(rates, base_rates, "Greys", span, annotate, font)
    rates.xaxis.tick_top()
    rates.set_xticks([0], ["Base rate"], rotation=90, fontsize=font, style="italic")
    rates.set_yticks(range(d), names, fontsize=font, **LITERAL)
    rates.set_ylabel("… on the rate of this event", fontsize=11, labelpad=8)

    if model.observation:
        row = panel(x, y - gap - strip, side, strip)
        _draw(row, omega, _EFFECT_COLOURS, centred, annotate, font)
        row.set_yticks([0], ["Observation"], fontsize=font, style="italic")

    for image, low, share, text in (
        (effect_image, 0.42, 0.58, "log effect\n← inhibits    promotes →"),
        (rate_image, 0.0, 0.34, "log base rate"),
    ):
        bar = panel(x + side + 0.2, y + low * side, 0.14, share * side)
        scale = figure.colorbar(image, cax=bar)
        scale.set_label(text, fontsize=9)
        scale.ax.tick_params(labelsize=8)
    return figure


def _strongest_events(theta: np.ndarray, top: int) -> np.ndarray:
    """Return, in the model's order, the events with the largest effects given or received."""
    d = theta.shape[1]
    squares = theta**2 * (1 - np.eye(*theta.shape))
    return np.sort(np.argsort(-(squares.sum(0) + squares[:d].sum(1)), kind="stable")[:top])


def _draw(
    axes: Axes, values: np.ndarray, colours: str, norm: Normalize, annotate: bool, font: float
) -> AxesImage:
    colour_map = mpl.colormaps[colours].with_extremes(bad="0.8")
    image = axes.imshow(values, colour_map, norm, aspect="auto", interpolation="none")
    axes.set(xticks=[], yticks=[])
    axes.tick_params(length=0)
    axes.grid(False)
    axes.spines[:].set(color="0.6", linewidth=0.6)
    # Lines guide the eye to the labels: around every cell, or every fifth where cells are small.
    rows, columns = values.shape
    every, colour = (1, "white") if annotate else (5, "0.85")
    style: dict[str, Any] = {"colors": colour, "linewidths": 0.8 if annotate else 0.4}
    axes.hlines(np.arange(every, rows, every) - 0.5, -0.5, columns - 0.5, **style)
    axes.vlines(np.arange(every, columns, every) - 0.5, -0.5, rows - 0.5, **style)
    for (row, column), value in np.ndenumerate(values) if annotate else ():
        if math.isnan(value) or (colours == _EFFECT_COLOURS and abs(value) < 0.05):
            continue
        dark = np.dot(colour_map(norm(value))[:3], (0.3, 0.6, 0.1)) < 0.5
        axes.text(
            column,
            row,
            f"{round(value, 1) + 0.0:.1f}".replace("-", "−"),
            color="white" if dark else "black",
            fontsize=font - 1.5,
            ha="center",
            va="center",
            in_layout=False,
        )
    return image
