"""Findings: the pairs of events whose interaction the draws support."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats
from torch_skl.mhn.inference.draws import Draws

#: No finding may be this many times as doubtful as the false discovery rate. Otherwise many sure
#: findings would carry a few that are little better than guesses.
_WORST_DOUBT = 2.0
#: Chains can dwell on two mutual effects where there is one. So the weaker of the two is a cause
#: only if it is this many standard deviations from 0.
_SECOND_CAUSE = 5.0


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
    worst = min(_WORST_DOUBT * fdr, 0.499)
    pairs = np.flatnonzero(tails * (1 - probabilities) <= worst)
    first, second = (side[pairs] for side in np.triu_indices(len(names), 1))
    signs, probabilities = signs[pairs, None], probabilities[pairs]
    forward, backward = signs * draws.at(second, first), signs * draws.at(first, second)
    sums = forward + backward
    doubts = tails * cautious_doubts(sums, draws.shape[0])
    is_cause = [
        (tails * cautious_doubts(own, draws.shape[0]) <= min(fdr / 2, 0.25))
        & (own.mean(1) >= np.minimum(other.mean(1), _SECOND_CAUSE * own.std(1)))
        for own, other in ((forward, backward), (backward, forward))
    ]
    ranks = np.argsort(doubts, kind="stable")
    expected_share = doubts[ranks].cumsum() / np.arange(1, len(ranks) + 1)
    ranks = ranks[(expected_share <= fdr) & (doubts[ranks] <= worst)]
    # Many pairs have their sign in every draw. The one furthest from 0 is the surest of those.
    distances = sums.mean(1) / (sums.std(1) + 1e-12)
    findings = []
    for rank in ranks[np.lexsort((-distances[ranks], -probabilities[ranks]))]:
        events = names[first[rank]], names[second[rank]]
        causes = [events[side] for side in (0, 1) if is_cause[side][rank]]
        findings.append(Finding(events, int(signs[rank, 0]), float(probabilities[rank]), causes))
    return findings


def cautious_doubts(values: Floats, chains: int) -> Floats:
    """Return the share of each row that is not positive, plus its Monte Carlo error.

    Among many pairs, some look sure only because short chains happened to agree on them.
    """
    by_chain = (values <= 0).reshape(len(values), chains, values.shape[1] // chains).mean(2)
    error = by_chain.std(1, ddof=1) / chains**0.5 if chains > 1 else 0
    return by_chain.mean(1) + error
