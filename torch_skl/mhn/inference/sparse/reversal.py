"""Proposes that the other event of a pair is the cause.

Histories drawn under "A promotes B" have A first, and so would keep that direction for thousands of
sweeps even where the data are indifferent. This step sums over the places of both events. It jumps
to the reverse effect that explains the pair's 2 × 2 table equally well, takes a Newton step in the
five parameters that matter most, and accepts by Metropolis–Hastings.
"""

import math

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats
from torch_skl.mhn.inference.sparse import pairs
from torch_skl.mhn.inference.sparse.effects import Normal
from torch_skl.mhn.inference.sparse.histories import draw_times
from torch_skl.mhn.inference.sparse.prior import BASE_SHAPE, SLABS
from torch_skl.mhn.inference.sparse.state import Bools, Histories, Rates, Stream


class Reversal:
    """One proposal. A point is as ``pair`` in `pairs.solve`, in logarithms, cause first."""

    def __init__(
        self,
        histories: Histories,
        rates: Rates,
        lattices: pairs.Lattices,
        totals: Floats,
        events: tuple[int, int],
        *,
        base_rate: float,
        omega_prior: Normal,
        free_omega: Bools,
    ) -> None:
        self.histories, self.rates, self.lattices = histories, rates, lattices
        self.totals, self.events, self.both = totals, events, list(events)
        self.count = pairs.tabulate(histories, rates, totals, *events, lattices)
        # Tumours with neither event keep their times, and enter through their exposures alone.
        self.exposures = lattices.exposures.sum(0) + base_rate
        self.exposure_squares = lattices.exposures.T @ lattices.exposures
        slab, omega = SLABS[rates.slabs[events] - 1] ** -2, omega_prior.sd**-2
        self.precisions = np.array([0, 0, slab, slab, omega, omega])
        self.centre = np.array([0, 0, 0, 0, omega_prior.mean, omega_prior.mean])
        omegas = [4 + side for side in (0, 1) if free_omega[events[side]]]
        self.moving = [np.array([0, 1, 2 + side, *omegas]) for side in (0, 1)]
        n, lanes = len(histories.lengths), np.bincount(lattices.lanes[: self.count], minlength=4)
        self.total_odds = (self.count + 1) / (n - self.count + 0.5)
        holders = lanes[1:3] + lanes[3] + 0.5
        self.odds = holders / (n + 1 - holders)

    def attempt(self, random: np.random.Generator, stream: Stream, slack: float) -> bool:
        """Accept or reject, with ``slack`` added to the log of the acceptance ratio."""
        rates, (cause, target) = self.rates, self.events
        factors = (rates.base[self.both], [rates.factors[cause, target], 1])
        old = np.log(np.concatenate([*factors, rates.observation[self.both]]))
        new, root = self._proposal(old, 1)
        noise = random.standard_normal(len(root))
        new[self.moving[1]] += np.linalg.solve(root.T, noise)
        log_ratio = self._log_density(new) - self._log_density(old) + slack
        log_ratio += noise @ noise / 2 - np.log(root.diagonal()).sum()
        back, root = self._proposal(new, 0)
        noise = root.T @ (old - back)[self.moving[0]]
        log_ratio -= noise @ noise / 2 - np.log(root.diagonal()).sum()
        if accepted := bool(-random.exponential() < log_ratio < math.inf):
            self._adopt(np.exp(new), stream)
        return accepted

    def _log_density(self, point: Floats, *, scores: bool = False) -> float:
        pair = np.exp(point)
        value = pairs.solve(self.lattices, self.count, pair, len(self.rates.base), scores)
        value += BASE_SHAPE * (point[0] + point[1]) - self.exposures @ pair[:2]
        return float(value - self.precisions @ (point - self.centre) ** 2 / 2)

    def _proposal(self, start: Floats, side: int) -> tuple[Floats, Floats]:
        """Return a normal with event ``side`` as the cause: its mean, and its precision's root."""
        point, moving = self._mirrored(start, side), self.moving[side]
        self._log_density(point, scores=True)
        scores, base = self.lattices.scores[: self.count], np.exp(point[:2])
        gradient = scores.sum(0) - self.precisions * (point - self.centre)
        gradient[:2] += BASE_SHAPE - self.exposures * base
        precision = scores.T @ scores + np.diag(self.precisions + BASE_SHAPE)
        precision[:2, :2] += self.exposure_squares * base * base[:, None]
        precision = precision[moving[:, None], moving]
        point[moving] += np.linalg.solve(precision, gradient[moving]).clip(-2, 2)
        return point, np.linalg.cholesky(precision)

    def _mirrored(self, start: Floats, side: int) -> Floats:
        """Reverse the effect as if the two events were alone, for which there is a closed form."""
        total, effect = self.total_odds, start[3 - side]
        cause = self.odds[1 - side]
        target = max(total - cause, 0.05 * self.odds[side])
        total = cause + target
        # Probabilities of each event alone, over that of neither.
        cause_alone = cause / (1 + target * math.exp(min(effect, 30)))
        target_alone = target / (1 + cause)
        new_cause = (1 + total) / (1 + cause_alone) - 1
        new_target = max(total - new_cause, 0.05 * cause)
        point = start.copy()
        point[side] += math.log(new_cause / target)
        point[1 - side] += math.log(new_target / cause)
        point[2 + side] = math.log(max((new_cause / target_alone - 1) / new_target, 0.05))
        point[3 - side] = 0
        return point

    def _adopt(self, pair: Floats, stream: Stream) -> None:
        histories, rates, (cause, target) = self.histories, self.rates, self.events
        self.totals += rates.scales[:, self.both] @ (pair[:2] - rates.base[self.both])
        rates.base[self.both], rates.observation[self.both] = pair[:2], pair[4:]
        rates.factors[cause, target], rates.factors[target, cause] = pair[2:4]
        rates.slabs[target, cause], rates.slabs[cause, target] = rates.slabs[cause, target], 0
        for event in self.events:
            targets = rates.slabs[event].nonzero()[0]
            rates.targets[event, : len(targets)], rates.n_targets[event] = targets, len(targets)
        lattices, d = self.lattices, len(rates.base)
        pairs.draw_places(histories, lattices, self.count, cause, target, pair, d, stream)
        draw_times(histories, rates, self.totals, lattices.tumours[: self.count], stream)
