"""One chain under the sparse prior: its state, and the steps of a sweep."""

import math
from contextlib import suppress

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.sparse import prior
from torch_skl.mhn.inference.sparse.covariates import Covariate
from torch_skl.mhn.inference.sparse.effects import Normal, draw_effects
from torch_skl.mhn.inference.sparse.histories import (
    add_exposures,
    draw_times,
    move_orders,
    stopping_log_probs,
)
from torch_skl.mhn.inference.sparse.marginal import Marginal, draw_orders
from torch_skl.mhn.inference.sparse.pairs import Lattices
from torch_skl.mhn.inference.sparse.reversal import Reversal
from torch_skl.mhn.inference.sparse.state import Histories, Rates

#: A sweep tries to reverse about one pair for every so many events.
_EVENTS_FOR_A_REVERSAL = 12
#: Pairs that share, or should share, fewer tumours than this are reversed less often.
_WELL_SEEN = 20
#: β moves less often where groups × events is several times this, as with a continuous covariate.
_BETA_WORK = 200_000


class Chain:
    """Starts without effects, since those of a classical fit may stand in for ω."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        d = problem.n_events
        self.problem, self.random, self.sweeps = problem, random, 0
        self.stream = random.integers(2**64, size=1, dtype=np.uint64)
        self.histories = Histories.of(problem.tumours, problem.groups, random)
        self.lattices = Lattices.room_for(self.histories)
        sizes = problem.group_sizes
        self.covariates = [
            Covariate(problem.design[:, part], sizes, problem.beta.T[part])
            for part in problem.covariates
        ]
        offsets = problem.design @ problem.beta.T
        base = problem.odds / np.exp(sizes @ offsets / sizes.sum())
        self.rates = Rates.without_effects(base, np.exp(offsets))
        #: By [cause, target], with the observation as the last target.
        self.free = np.ones((d, d + 1), bool)
        self.free[:, : len(problem.free)] = problem.free.T
        np.fill_diagonal(self.free, False)
        self.n_free = int(self.free[:, :d].sum())
        self.odds = (1 / d, 1 / d)
        self.omega_prior = Normal(0.0, 0.15)
        self.base_rate = prior.BASE_SHAPE / float(np.median(base))
        self.moments = np.zeros((d, d, 3))
        #: How often to try each pair's reversal, relative to the others. It is symmetric.
        self._rarity = np.minimum(problem.overlaps / _WELL_SEEN, 1)
        self.interest = self._rarity
        # The information on the speed of all events and on a shift of ω, as in a logistic model.
        counts = problem.tumours.counts.numpy()
        lengths = problem.tumours.present.numpy()[:, self.free[:, d]].sum(1).repeat(counts)
        features = np.stack([-np.ones(len(lengths)), lengths])
        information = 0.6 * features @ features.T + np.diag([1, prior.OMEGA_MEAN_SD**-2])
        self._clock_steps = 1.7 * np.linalg.cholesky(np.linalg.inv(information))

    def sweep(self, *, settling: bool = False, slack: float = 0.0) -> None:
        """Move everything once. While ``settling``, the effects stay 0 and the clock moves more."""
        histories, rates = self.histories, self.rates
        move_orders(histories, rates, rates.scales @ rates.base, self.stream)
        self._move_clock(20 if settling else 2)
        everyone = np.arange(len(histories.lengths))
        draw_times(histories, rates, rates.scales @ rates.base, everyone, self.stream)
        self.reverse(len(rates.base) / _EVENTS_FOR_A_REVERSAL, slack)
        if self.covariates and (settling or self.sweeps % self._beta_interval() == 0):
            self._draw_beta()
        self._draw_theta(settling)
        self._draw_prior(settling)
        self.sweeps += 1

    def glide(self, marginal: Marginal, *, tuning: bool = False) -> None:
        """Move on the exact likelihood. A sweep must follow, since the times are left stale."""
        if marginal.attempt(self.base_rate, self.omega_prior, self.random, tuning=tuning):
            draw_orders(
                self.histories, self.rates, self.problem.tumours.counts.numpy(), self.stream
            )

    def focus(self, sweeps: int) -> None:
        """Spend reversals on the pairs that were on in the sweeps behind `moments`."""
        on = self.moments[:, :, 0] / sweeps
        self.interest = self._rarity * np.clip(on + on.T, 0.3, 1) ** 2

    def reverse(self, attempts: float, slack: float = 0.0) -> None:
        """Try to reverse about this many of the effects that have no partner."""
        rates, (causes, targets) = self.rates, self.rates.effects()
        single = (rates.slabs[targets, causes] == 0) & self.free[targets, causes]
        causes, targets = causes[single], targets[single]
        # Nothing that picks the pairs may depend on their directions.
        chances = self.interest[causes, targets]
        chances = chances * min(attempts / max(chances.sum(), len(rates.base) / 5), 1)
        chosen = np.flatnonzero(self.random.random(len(chances)) < chances)
        totals = rates.scales @ rates.base
        for index in self.random.permutation(chosen):
            reversal = Reversal(
                self.histories,
                rates,
                self.lattices,
                totals,
                (int(causes[index]), int(targets[index])),
                base_rate=self.base_rate,
                omega_prior=self.omega_prior,
                free_omega=self.free[:, -1],
            )
            # A proposal so wild that its rates overflow is rejected.
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                reversal.attempt(self.random, self.stream, slack)

    def theta(self) -> tuple[Ints, Floats]:
        """Return the flat places and values of θ's non-zero entries, with ω as its last row."""
        rates, d = self.rates, len(self.rates.base)
        causes, targets = rates.effects()
        places = np.concatenate(
            [targets * d + causes, np.arange(d) * (d + 1), d * d + np.arange(d)]
        )
        factors = [rates.factors[causes, targets], rates.base, rates.observation]
        values = np.log(np.concatenate(factors))
        if self.covariates:
            values[-2 * d : -d] += self.problem.base_shift(self.beta())
        return places, values

    def beta(self) -> Floats:
        """Return a copy of β: (d, c)."""
        rows = [np.zeros((0, self.problem.n_events)), *(each.beta for each in self.covariates)]
        return np.concatenate(rows).T

    def _move_clock(self, steps: int) -> None:
        """Move all base rates together, and all ω, with the times integrated out."""
        histories, rates, random = self.histories, self.rates, self.random
        speeds, free = np.ones(len(rates.scales)), self.free[:, -1]
        log_probs = stopping_log_probs(histories, rates.observation, speeds)
        for speed, shift in random.standard_normal((steps, 2)) @ self._clock_steps.T:
            mean, factor = self.omega_prior.mean, math.exp(speed)
            observation = rates.observation * np.exp(shift * free)
            proposed = stopping_log_probs(histories, observation, speeds * factor)
            gain = (proposed - log_probs).sum() - shift * (
                mean + shift / 2
            ) / prior.OMEGA_MEAN_SD**2
            gain -= prior.BASE_RATE[0] * speed + prior.BASE_RATE[1] * self.base_rate * (
                1 / factor - 1
            )
            if -random.exponential() < gain:
                log_probs, speeds, rates.observation[:] = proposed, speeds * factor, observation
                rates.base[:] *= factor
                self.base_rate /= factor
                self.omega_prior = Normal(float(mean + shift), self.omega_prior.sd)

        def gains_of(factors: Floats) -> np.ndarray:
            before, after = (
                stopping_log_probs(histories, rates.observation, each)
                for each in (speeds, speeds * factors)
            )
            return np.bincount(histories.groups, after - before, len(speeds))

        for covariate in self.covariates:
            factors = covariate.move_together(gains_of, random)
            speeds *= factors
            rates.scales[:] *= factors[:, None]

    def _beta_interval(self) -> int:
        return min(1 + self.rates.scales.size // _BETA_WORK, 5)

    def _ages(self) -> np.ndarray:
        """Return the sum of the times of observation in each group."""
        histories = self.histories
        ages = histories.time_left[histories.starts[:-1]]
        return np.bincount(histories.groups, ages, len(self.rates.scales))

    def _draw_beta(self) -> None:
        rates = self.rates
        expected, arrivals = self._ages()[:, None] * rates.scales, np.zeros(rates.scales.shape)
        add_exposures(self.histories, rates, self.histories.groups, expected, arrivals)
        expected *= rates.base
        for covariate in self.covariates:
            factors = covariate.draw(arrivals, expected, self.random)
            expected *= factors
            if covariate.is_category:
                gains = covariate.trade(rates.base, self.base_rate, self.random)
                rates.base[:] *= gains
                factors /= gains
            rates.scales[:] *= factors

    def _draw_theta(self, settling: bool) -> None:
        histories, rates, d = self.histories, self.rates, len(self.rates.base)
        exposures = (self._ages() @ rates.scales + self.base_rate)[None]
        arrivals = np.full((1, d), prior.BASE_SHAPE)
        add_exposures(histories, rates, np.zeros_like(histories.groups), exposures, arrivals)
        free = self.free & (np.arange(d + 1) == d) if settling else self.free
        priors, totals = (self.odds, self.omega_prior), (arrivals[0], exposures[0])
        draw_effects(histories, rates, free, *priors, *totals, self.moments, self.stream)
        rates.base[:] = self.random.standard_gamma(arrivals[0]) / exposures[0]

    def _draw_prior(self, settling: bool) -> None:
        rates, random, d = self.rates, self.random, len(self.rates.base)
        shape, rate = prior.BASE_RATE
        self.base_rate = random.gamma(shape + d * prior.BASE_SHAPE, 1 / (rate + rates.base.sum()))
        omega = np.log(rates.observation[self.free[:, -1]])
        shape, rate = prior.OMEGA_PRECISION
        squares = ((omega - self.omega_prior.mean) ** 2).sum()
        each = random.gamma(shape + len(omega) / 2, 1 / (rate + squares / 2))
        precision = len(omega) * each + prior.OMEGA_MEAN_SD**-2
        mean = random.normal(omega.sum() * each / precision, precision**-0.5)
        self.omega_prior = Normal(mean, each**-0.5)
        if not settling:
            counts = np.bincount(rates.slabs[rates.effects()], minlength=3) + prior.SLAB_COUNT
            counts[0] = d + self.n_free - rates.n_targets.sum()
            none, narrow, wide = random.standard_gamma(counts).tolist()
            self.odds = (narrow / none, wide / none)
