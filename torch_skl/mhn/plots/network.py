"""The strongest effects as arrows between events on a circle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import ArrowStyle, FancyArrowPatch

from torch_skl.mhn.effects import Effect
from torch_skl.mhn.model import MHN
from torch_skl.mhn.plots.figure import INHIBITS, LITERAL, PROMOTES, Figure, label

_WIDEST = 3.5  # points


def plot_network(model: MHN, *, top: int = 20) -> Figure:
    """Draw the ``top`` strongest effects between events, each from its source to its target.

    A promoting effect ends in an arrowhead and an inhibiting one in a bar; width follows |θ|.
    """
    if top < 1:
        raise ValueError(f"top must be at least 1, got {top}")
    effects = model.strongest_effects(top)
    names = _neighbours_together(effects)
    # Neighbours on the circle stand further apart where an arrow must fit between them.
    linked = {frozenset(effect[:2]) for effect in effects}
    pairs = zip(names[-1:] + names[:-1], names, strict=True)
    arc = np.cumsum([0.65 if frozenset(pair) in linked else 0.27 for pair in pairs])  # inches
    radius = max(1.8, arc.max(initial=0) / (2 * np.pi))
    reach = radius + 0.3 + 0.08 * max((len(label(name)) for name in names), default=0)
    figure = Figure(figsize=(2 * reach, 2 * reach + 0.8))
    margin = 0.4 / (2 * reach + 0.8)
    axes = figure.add_axes((0, margin, 1, 1 - 2 * margin), aspect="equal")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()
    if not effects:
        axes.text(0, 0, "No event affects another in this model", ha="center")
        return figure

    angles = np.pi / 2 - 2 * np.pi * (arc - arc[0] / 2) / arc[-1]
    places = dict(zip(names, radius * np.exp(1j * angles), strict=True))
    for name, place in places.items():
        _draw_event(axes, name, place)
    strongest = abs(effects[0].theta)
    for effect in reversed(effects):
        width = max(0.6, _WIDEST * abs(effect.theta) / strongest)
        _draw_effect(axes, places[effect.source], places[effect.target], effect.theta > 0, width)

    title = f"The {len(effects)} strongest effects" if len(effects) > 1 else "The strongest effect"
    axes.set_title(title, fontsize=11)
    keys = [
        Line2D([], [], color=PROMOTES, marker=">", label="promotes"),
        Line2D([], [], color=INHIBITS, marker="|", markersize=9, mew=2, label="inhibits"),
        Line2D([], [], color="0.4", lw=_WIDEST, label=f"|log effect| = {strongest:.2g}"),
    ]
    figure.legend(handles=keys, loc="lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _neighbours_together(effects: list[Effect]) -> list[str]:
    """Order the events depth first along the effects, so that few arrows cross."""
    neighbours: dict[str, list[str]] = {}
    for source, target, _ in effects:
        neighbours.setdefault(source, []).append(target)
        neighbours.setdefault(target, []).append(source)
    ordered: dict[str, None] = {}
    waiting = sorted(neighbours, key=lambda name: -len(neighbours[name]))
    while waiting:
        if (name := waiting.pop()) not in ordered:
            ordered[name] = None
            waiting += reversed(neighbours[name])
    return list(ordered)


def _draw_event(axes: Axes, name: str, place: complex) -> None:
    axes.plot(place.real, place.imag, "o", color="0.25", markersize=6)
    outside = place * (1 + 0.12 / abs(place))
    on_right = place.real >= 0
    axes.text(
        outside.real,
        outside.imag,
        label(name),
        rotation=np.angle(place if on_right else -place, deg=True),
        rotation_mode="anchor",
        ha="left" if on_right else "right",
        va="center",
        fontsize=9,
        **LITERAL,
    )


def _draw_effect(axes: Axes, start: complex, end: complex, promotes: bool, width: float) -> None:
    # Every arc bows towards the centre, and the two directions of a pair by different amounts.
    turn = np.angle(end / start)
    closeness = 1 - abs(turn) / np.pi
    bow = (0.6 if turn > 0 else -0.2) * closeness**3
    head = (
        ArrowStyle("-|>", head_length=5 + width, head_width=2 + width / 2)
        if promotes
        else ArrowStyle("|-|", widthA=0, widthB=3 + width / 2)
    )
    arrow = FancyArrowPatch(
        (start.real, start.imag),
        (end.real, end.imag),
        arrowstyle=head,
        connectionstyle=f"arc3,rad={-bow - 0.1}",
        shrinkA=4,
        shrinkB=10,
        linewidth=width,
        color=PROMOTES if promotes else INHIBITS,
        capstyle="butt",
        joinstyle="miter",
    )
    axes.add_patch(arrow)
