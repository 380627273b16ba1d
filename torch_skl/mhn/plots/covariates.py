"""β as a heat map, in the user's labels and units."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import Normalize

from torch_skl.mhn.checks import whole_number
from torch_skl.mhn.covariates import PER_UNIT, Column
from torch_skl.mhn.model import MHN
from torch_skl.mhn.plots import cells
from torch_skl.mhn.plots.figure import Figure, factor, label
from torch_skl.mhn.plots.layout import part_of
from torch_skl.mhn.plots.scales import factor_ticks

if TYPE_CHECKING:
    from torch_skl.mhn.inference import Posterior

_MOST_LEVELS = 40


def plot_covariates(model: MHN, *, top: int = 24, posterior: "Posterior | None" = None) -> Figure:
    """Draw the factor by which each level of a covariate multiplies each event's base rate.

    A continuous covariate is drawn for a round step near its standard deviation, such as "Age, per
    10". The ``top`` events that the covariates move most are drawn, and at most 40 levels. With a
    ``posterior`` its means are drawn, and written where the 90% interval excludes 1.
    """
    top = whole_number("top", top, least=1)
    if model.encoding is None or model.beta is None:
        raise ValueError("this model has no covariates; fit it to a cohort read with covariates")
    columns = model.encoding.columns
    beta = model.beta.detach().cpu().double().numpy().T  # (columns, d)
    if not np.isfinite(beta).all():
        raise ValueError("beta holds NaN or infinite entries")
    written = np.abs(beta) >= math.log(1.2)
    source = "As fitted, and against an average level"
    if posterior is not None:
        table = posterior.covariate_effects()
        beta = (table["effect"] * table["spread"]).to_numpy().reshape(beta.shape)
        written = (table["low"] * table["high"] > 0).to_numpy().reshape(beta.shape)
        source = (
            "Posterior means, written where the 90% interval excludes 1. Against an average level"
        )
    tumours = np.array([column.tumours for column in columns])
    levels = np.sort(np.argsort(-tumours, kind="stable")[:_MOST_LEVELS])
    events = np.argsort(-(tumours @ beta**2), kind="stable")[:top]
    steps = np.array([round_step(column) / column.spread for column in columns])
    effects = (beta * steps[:, None])[np.ix_(levels, events)]

    rows = [f"{level_label(columns[level])} ({tumours[level]:,})" for level in levels]
    names = [label(model.names[event]) for event in events]
    note = (
        f"{source}; numbers of tumours are in brackets."
        + part_of(len(events), model.n_events, "most affected events")
        + part_of(len(levels), len(columns), "largest levels")
    )
    title = "How the covariates change the events' rates"
    figure, axes, bar = cells.matrix_chart(rows, names, title, note, cell=0.31)
    limit = max(np.abs(effects).max(), math.log(2))
    texts = None
    if len(events) <= cells.MOST_ANNOTATED:
        texts = np.where(written[np.ix_(levels, events)], cells.texts(effects, _factor), "")
    norm = Normalize(-limit, limit)
    image = cells.draw_cells(axes, effects, cells.EFFECT_COLOURS, norm, texts, 7)
    cells.label_matrix(axes, rows, names)
    places, labels = factor_ticks(-limit, limit)
    cells.add_scale(bar, image, "Factor on the base rate").set_ticks(places, labels=labels)
    return figure


def round_step(column: Column) -> float:
    """Return 1, 2 or 5 times the power of ten that comes nearest the column's spread."""
    unit = 10.0 ** math.floor(math.log10(column.spread))
    steps = (unit * multiple for multiple in (1, 2, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / column.spread)))


def level_label(column: Column) -> str:
    if column.level == PER_UNIT:
        return f"{label(column.covariate)}, per {round_step(column):,.10g}"
    return f"{label(column.covariate)}: {label(column.level)}"


def _factor(effect: float) -> str:
    if effect > 0:
        return factor(effect)
    return f"{math.exp(effect):.2f}" if effect > math.log(0.01) else "<.01"
