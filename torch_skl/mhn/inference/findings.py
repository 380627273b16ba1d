"""Findings: the pairs of events whose interaction the draws support."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torch_skl.mhn.inference.draws import Draws, Floats

#: No finding may be this many times as doubtful as the false discovery rate. Otherwise many sure
#: findings would carry a few that are little better than guesses.
_WORST_DOUBT = 2.0


@dataclass(frozen=True)
class Finding:
    """Two events that interact.

    Attributes:
        events: the two names.
        sign: +1 if they occur together more than the rest of the model explains, −1 if apart.
        probability: the posterior probability that they interact with that sign.
        causes: those of the two whose effect on the other, with that sign, is supported by itself.
            If there are none, the direction is open.

    Example:
        >>> print(Finding(("STK11", "KEAP1"), 1, 0.97, ["STK11"]))
        STK11 and KEAP1 occur together (probability 97%): STK11 makes KEAP1 more likely
    """

    events: tuple[str, str]
    sign: int
    probability: float
    causes: list[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "events", tuple(self.events))  # JSON gives a list.

    def __hash__(self) -> int:
        return hash((self.events, self.sign))

    def __str__(self) -> str:
        first, second = self.events
        habit, change = ("together", "more") if self.sign > 0 else ("apart", "less")
        chance = "over 99%" if self.probability > 0.99 else f"{self.probability:.0%}"
        if not self.causes:
            direction = "the direction is open"
        elif len(self.causes) == 2:
            direction = f"each makes the other {change} likely"
        else:
            target = second if self.causes[0] == first else first
            direction = f"{self.causes[0]} makes {target} {change} likely"
        return f"{first} and {second} occur {habit} (probability {chance}): {direction}"


def pair_probabilities(draws: Draws) -> tuple[Floats, Floats]:
    """Return the likelier sign of θ_ij + θ_ji and its probability, as `np.triu_indices` orders."""
    d = draws.shape[-1]
    first, second = np.triu_indices(d, 1)
    signs, probabilities = np.zeros((2, len(first)))
    for part in draws.parts(len(first)):
        i, j = first[part], second[part]
        signs[part], probabilities[part] = likelier_sign(draws.at(i, j) + draws.at(j, i))
    return signs, probabilities


def likelier_sign(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's commoner sign, and its share of the row, where 0 has neither sign."""
    positive, negative = (values > 0).mean(1), (values < 0).mean(1)
    return np.where(positive >= negative, 1.0, -1.0), np.maximum(positive, negative)


def select(draws: Draws, names: Sequence[str], fdr: float, *, zeros: bool) -> list[Finding]:
    """Return the surest pairs, as many as keep the expected share of false ones within ``fdr``."""
    # A prior without zeros gives a pair that does not interact either sign, so count both tails.
    tails = 1 if zeros else 2
    signs, probabilities = pair_probabilities(draws)
    doubts = tails * (1 - probabilities)
    pairs = np.flatnonzero((doubts <= _WORST_DOUBT * fdr) & (doubts < 0.5))
    first, second = (side[pairs] for side in np.triu_indices(len(names), 1))
    forward, backward = draws.at(second, first), draws.at(first, second)
    sums = forward + backward
    # Many pairs have their sign in every draw. The one furthest from 0 is the surest of those.
    ranks = np.lexsort((-np.abs(sums.mean(1)) / (sums.std(1) + 1e-12), doubts[pairs]))
    expected_share = doubts[pairs[ranks]].cumsum() / np.arange(1, len(pairs) + 1)
    findings = []
    for rank in ranks[expected_share <= fdr]:
        sign, events = int(signs[pairs[rank]]), (names[first[rank]], names[second[rank]])
        causes = [
            event
            for event, effect in zip(events, (forward[rank], backward[rank]), strict=True)
            if tails * (sign * effect <= 0).mean() <= min(fdr, 0.25)
        ]
        findings.append(Finding(events, sign, float(probabilities[pairs[rank]]), causes))
    return findings
