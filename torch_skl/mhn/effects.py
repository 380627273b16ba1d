"""The strongest entries of θ, as statements about events."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor


class Effect(NamedTuple):
    """``source`` multiplies the rate of ``target`` by exp(``theta``)."""

    source: str
    target: str
    theta: float

    def __str__(self) -> str:
        verb, change = ("promotes", "multiplies") if self.theta > 0 else ("inhibits", "divides")
        factor = math.exp(min(abs(self.theta), 700))
        return f"{self.source} {verb} {self.target}: it {change} the rate by {factor:.3g}"


def strongest_effects(theta: Tensor, names: Sequence[str], n: int, sign: int) -> list[Effect]:
    """Return up to n non-zero effects between events, of the given sign unless that is 0."""
    d = len(names)
    effects = theta[:d].clone().fill_diagonal_(0).flatten()
    strengths, places = (effects * sign if sign else effects.abs()).sort(
        descending=True, stable=True
    )
    return [
        Effect(names[place % d], names[place // d], effects[place].item())
        for place in places[strengths > 0][:n].tolist()
    ]
