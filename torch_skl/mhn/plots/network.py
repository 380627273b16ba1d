"""The strongest effects as arrows between events on a circle."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import ArrowStyle, FancyArrowPatch
from matplotlib.path import Path

from torch_skl.mhn.effects import Effect
from torch_skl.mhn.model import MHN
from torch_skl.mhn.plots.figure import INHIBITS, LITERAL, PROMOTES, Figure, label

_WIDEST = 3.5  # points
_SLOT = 0.19  # inches of the circle for one end of an arrow, or for the gap between two events


def plot_network(model: MHN, *, top: int = 20) -> Figure:
    """Draw the ``top`` strongest effects between events, each from its source to its target.

    A promoting effect ends in an arrowhead and an inhibiting one in a bar; width follows |θ|.
    """
    if top < 1:
        raise ValueError(f"top must be at least 1, got {top}")
    effects = model.strongest_effects(top)
    slots = _slots(effects)
    count = 2 * len(effects) + len(slots)
    radius = max(1.3, count * _SLOT / (2 * np.pi))  # The axes' unit is the inch.
    reach = radius + 0.25 + 0.075 * max((len(label(name)) for name in slots), default=0)
    figure = Figure(figsize=(2 * reach, 2 * reach + 0.6))
    axes = figure.add_axes((0, 0.6 / (2 * reach + 0.6), 1, reach / (reach + 0.3)), aspect="equal")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()
    if not effects:
        axes.text(0, 0, "No event affects another in this model", ha="center")
        return figure

    turn = 2 * np.pi / count
    ends: dict[tuple[str, Effect], complex] = {}
    for index, (name, own) in enumerate(slots.items()):
        angles = np.pi / 2 - turn * (len(ends) + index + np.arange(len(own)))
        _draw_event(axes, name, radius, angles[0] + turn / 3, angles[-1] - turn / 3)
        for effect, angle in zip(own, angles, strict=True):
            ends[name, effect] = (radius - 0.11) * np.exp(1j * angle)
    strongest = abs(effects[0].theta)
    for effect in reversed(effects):
        width = max(0.6, _WIDEST * abs(effect.theta) / strongest)
        start, end = ends[effect.source, effect], ends[effect.target, effect]
        _draw_effect(axes, start, end, effect.theta > 0, width)

    title = f"The {len(effects)} strongest effects" if len(effects) > 1 else "The strongest effect"
    keys = [
        Line2D([], [], color=PROMOTES, marker=">", label="promotes"),
        Line2D([], [], color=INHIBITS, marker="|", markersize=9, mew=2, label="inhibits"),
        Line2D([], [], color="0.4", lw=_WIDEST, label=f"|log effect| = {strongest:.2g}"),
    ]
    figure.legend(handles=keys, title=title, loc="lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _slots(effects: list[Effect]) -> dict[str, list[Effect]]:
    """Return the events clockwise, each with the effects that start or end at it, clockwise too.

    Every end has a slot of its own, so that no arrow hides another's head.
    """
    places = {name: place for place, name in enumerate(_neighbours_together(effects))}

    def order(name: str, effect: Effect) -> tuple[int, bool]:
        # Arcs that reach furthest come first, so that those of one event do not cross.
        other = effect.target if name == effect.source else effect.source
        return (places[name] - places[other]) % len(places), name == effect.source

    return {
        name: sorted((e for e in effects if name in e[:2]), key=partial(order, name))
        for name in places
    }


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


def _draw_event(axes: Axes, name: str, radius: float, first: float, last: float) -> None:
    arc = radius * np.exp(1j * np.linspace(first, last, 30))
    axes.plot(arc.real, arc.imag, color="0.25", linewidth=4, solid_capstyle="butt")
    place = (radius + 0.1) * np.exp(0.5j * (first + last))
    on_right = place.real >= 0
    axes.text(
        place.real,
        place.imag,
        label(name),
        rotation=np.angle(place if on_right else -place, deg=True),
        rotation_mode="anchor",
        ha="left" if on_right else "right",
        va="center",
        fontsize=9,
        **LITERAL,
    )


def _draw_effect(axes: Axes, start: complex, end: complex, promotes: bool, width: float) -> None:
    # Arcs meet the circle at right angles, and the longer ones pass closer to its centre.
    inward = max(0.2, 1 - (0.3 + 0.35 * abs(end - start)) / abs(start))
    points = np.array([start, inward * start, inward * end, end])
    head = (
        ArrowStyle("-|>", head_length=5 + width / 2, head_width=2 + width / 4)
        if promotes
        else ArrowStyle("|-|", widthA=0, widthB=3 + width / 2)
    )
    arrow = FancyArrowPatch(
        path=Path(np.c_[points.real, points.imag], [Path.MOVETO, *[Path.CURVE4] * 3]),
        arrowstyle=head,
        linewidth=width,
        color=PROMOTES if promotes else INHIBITS,
        capstyle="butt",
        joinstyle="miter",
    )
    axes.add_patch(arrow)
