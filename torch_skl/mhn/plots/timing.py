"""Which events come early, and which come before which."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize

from torch_skl.mhn.checks import whole_number
from torch_skl.mhn.plots import cells
from torch_skl.mhn.plots.figure import FAINT, INK, Figure, label
from torch_skl.mhn.plots.layout import list_chart, message, part_of

if TYPE_CHECKING:
    from torch_skl.mhn.analysis import Histories

#: A pair's order is drawn if at least this many tumours have both events.
_FEWEST_TUMOURS = 3


def plot_timeline(histories: "Histories", *, top: int = 20) -> Figure:
    """Draw when the ``top`` commonest events arrive, as a share of the time until observation.

    Time runs on the model's own clock, which says nothing about months or years.
    """
    title, times = "Early and late events", _commonest(histories, top)
    if times.empty:
        return message(title, "No tumour has an event.")
    note = (
        "The mean, and the middle half, over the tumours with the event (in brackets). Time is on "
        "the model's own clock, not in years."
        + part_of(len(times), len(histories.times), "commonest events")
    )
    labels = [
        f"{label(name)} ({n:,})" for name, n in zip(times.index, times["tumours"], strict=True)
    ]
    figure, axes = list_chart(labels, title, note, right=0.45)
    places = np.arange(len(times))
    axes.hlines(places, 0, 1, color=FAINT, linewidth=0.6)
    axes.hlines(places, times["low"], times["high"], color="#9fb3c8", linewidth=5)
    axes.plot(times["mean"], places, "o", color=INK, markersize=4, clip_on=False)
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["start", "¼", "½", "¾", "observed"])
    axes.set(xlim=(0, 1), xlabel="Share of the tumour's time until observation")
    return figure


def plot_precedence(
    histories: "Histories", *, top: int = 20, precedence: pd.DataFrame | None = None
) -> Figure:
    """Draw how probably one event came before another, for the ``top`` commonest events.

    ``precedence``, the table of `Posterior.precedence`, gives the shares instead where it has
    them. If it holds calls, the pairs that have none are left uncoloured.
    """
    title = "Which came first"
    events = _commonest(histories, top).index
    if len(events) < 2:
        return message(title, "An order needs at least two events.")
    shares = histories.precedence.loc[events, events].to_numpy(float, copy=True)
    errors = histories.precedence_errors.loc[events, events].to_numpy(float, copy=True)
    uncalled = np.zeros(shares.shape, bool)
    if precedence is not None:
        means = _square(precedence, "mean", events)
        shares = np.where(np.isnan(means), shares, means)
        errors[~np.isnan(means)] = 0
        if precedence["calls_for"].any():
            calls = np.nan_to_num(_square(precedence, "calls_for", events))
            uncalled = calls + calls.T == 0
    shares[histories.together.loc[events, events].to_numpy() < _FEWEST_TUMOURS] = np.nan
    uncalled &= ~np.isnan(shares)
    error = errors[~np.isnan(shares)].max(initial=0)

    note = (
        "Among tumours with both events, earliest event first. Grey: fewer than "
        f"{_FEWEST_TUMOURS} tumours have both."
    )
    if uncalled.any():
        note += " White, in brackets: no call backs the pair."
    if error >= 0.01:
        note += f" Sampled, with standard errors of up to {error:.0%}."
    note += part_of(len(events), len(histories.times), "commonest events")
    names = [label(name) for name in events]
    cell = 0.27 if uncalled.any() else 0.235
    figure, axes, bar = cells.matrix_chart(names, names, title, note, cell=cell)
    written = None
    if len(events) <= cells.MOST_ANNOTATED:
        written = cells.texts(100 * shares, "{:.0f}".format)
        written[uncalled] = "(" + written[uncalled] + ")"
    coloured = np.where(uncalled, 50, 100 * shares)
    image = cells.draw_cells(axes, coloured, "PuOr", Normalize(0, 100), written, 7)
    cells.label_matrix(axes, names, names)
    cells.add_scale(bar, image, "% in which the row came before the column")
    return figure


def _square(precedence: pd.DataFrame, column: str, events: pd.Index) -> np.ndarray:
    """Lay a column out by first and second event, with NaN for the pairs that the table lacks."""
    rows = events.get_indexer(pd.Index(precedence["first"]))
    columns = events.get_indexer(pd.Index(precedence["second"]))
    shown = (rows >= 0) & (columns >= 0)
    square = np.full((len(events), len(events)), np.nan)
    square[rows[shown], columns[shown]] = precedence[column].to_numpy()[shown]
    return square


def _commonest(histories: "Histories", top: int) -> pd.DataFrame:
    top = whole_number("top", top, least=1)
    return histories.times.nlargest(top, "tumours").sort_values("mean", kind="stable")
