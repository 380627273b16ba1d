"""Persistent chains: each tumour keeps one order of its events, which moves as θ does.

A sweep of the chains gives a noisy gradient, and no value. Three things take the noise out:

- Each effect has a position, of which it is the soft threshold. Noise moves the position about
  inside the threshold while the effect stays exactly 0, and the fixed point is the L1 minimum.
- The fit returns the threshold of a running mean of the positions, which favours later sweeps.
- The objective's change is the integral of the same running mean of the gradients. That overstates
  it a little, so the history is scaled in the end to join the first score to the last.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.compiled.arrays import row_slices
from torch_skl.mhn.compiled.kernels import lean_kernel
from torch_skl.mhn.compiled.threads import in_parallel
from torch_skl.mhn.orders.chains import Chains
from torch_skl.mhn.parameters import pull_back
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.likelihood import guess_curvature, unless_overflowing
from torch_skl.mhn.training.objective import Evaluation, Objective
from torch_skl.mhn.training.options import FitOptions
from torch_skl.mhn.training.shrinkage import soft_threshold
from torch_skl.mhn.training.steppers.base import Step, Stepper, Stop

SWEEPS_PER_STEP = 10
#: Few tumours with many events give a noisy gradient and long, flat valleys. So such a fit is
#: stretched: each step and `SETTLED` take up to `MOST_STRETCH` times the sweeps, and at most
#: d / `EVENTS_PER_STRETCH` times, while the stretch · d · the tumours' events is below this work.
MOST_STRETCH = 5
EVENTS_PER_STRETCH = 5
STRETCHED_WORK = 600_000
#: Noise decides early on which of two events acts on the other, and so the local minimum. A
#: stretched fit from no effects tries up to three starts of so many steps, and keeps the best.
TRIAL_STEPS = 6
#: A sweep re-inserts this share of the events, or more if that would be fewer than this many.
LEAST_REFRESH = 1 / 8
LEAST_MOVES = 4000
#: A move is at most this many diagonal Newton steps, and about this long where noise dominates.
NEWTON_STEPS = 2.5
NOISY_MOVE = 0.15
#: From this sweep on noisy moves shorten. Else effects keep flickering about their thresholds, and
#: the base rates adapt to a θ that is less sparse than the one returned.
SETTLED = 40
MOMENTUM = 0.5
#: Sweep t counts in the running means as t to this power.
RECENCY = 3
#: The threshold is so many times the Newton step of the penalty.
WIDTH = 2.5
#: Tumours that share a genotype have a chain each, up to this many.
_MOST_COPIES = 64
_POSITION, _MOMENTUM, _SQUARE, _MEAN_POSITION, _MEAN_GRADIENT = range(5)


class PersistentChains(Stepper):
    """Sweeps until ``patience`` steps together lower the objective by ``tol`` or less."""

    copies = 16

    def __init__(self, objective: Objective, start: Tensor, options: FitOptions) -> None:
        super().__init__(objective, start, options)
        likelihood = objective.likelihood
        shrinkage = objective.shrinkage
        lengths = likelihood.tumours.present.sum(1)
        # With one event there is one order, and a chain has no noise to average.
        noisy = lengths > 1 if likelihood.tumours.unknown is None else lengths >= 0
        copies = likelihood.tumours.counts.clamp(max=_MOST_COPIES).where(noisy, 1)
        rows = torch.repeat_interleave(copies)
        own = distributed.own_shard(1.0 + lengths[rows])
        self._part = likelihood.part(rows[own])
        self._weights = -self._part.weights / copies[rows[own]]
        self._chains = Chains(self._part.tumours, seed=options.seed, streams=own)
        n_events = max(int(lengths[rows].sum()), 1)
        self._refresh = min(max(LEAST_REFRESH, LEAST_MOVES / n_events), 1.0)

        d = likelihood.tumours.n_events
        affordable = STRETCHED_WORK // (d * (n_events + 10 * d))
        self._stretch = max(min(affordable, d // EVENTS_PER_STRETCH, MOST_STRETCH), 1)
        has_effects = bool(start[:d].clone().fill_diagonal_(0).any())
        self._n_starts = 1 if has_effects else (self._stretch + 1) // 2
        self._n_sweeps = 0

        self._curvature = guess_curvature(likelihood.tumours, start).float()
        l1 = torch.zeros_like(start) if shrinkage.l1 is None else shrinkage.l1
        self._thresholds = WIDTH * l1.float() / self._curvature
        self._state = start.new_zeros(5, *start.shape, dtype=torch.float32)
        self._state[_POSITION] = start + self._thresholds * start.sign()
        #: What a checkpoint needs of the sweeps, as of the latest whole step.
        self._saved: dict[str, Any] = {}

    @staticmethod
    def defaults(options: FitOptions) -> FitOptions:
        return options.with_defaults(max_steps=500, patience=5, tol=5e-3)

    def step(self) -> None:
        if self.stalled():
            raise Stop("converged")
        before = self.latest
        if before is None:
            parameters = self.start
            gradient = self._gradient(self.start.float()).double()
            nll = 0.0
            if gradient.isfinite().all():
                nll = self.objective.rough_nll(self.start)
        else:
            if self._n_sweeps == 0 and self._n_starts > 1:
                self._try_starts()
            else:
                self._sweep(self._stretch * SWEEPS_PER_STEP)
            parameters = self._mean_parameters()
            gradient = self._state[_MEAN_GRADIENT].double()
            move = (parameters - before.parameters).numpy()
            nll = before.nll + float(((gradient + before.gradient).numpy() * move).sum()) / 2
        value = nll + self.objective.shrinkage.value(parameters)
        saved = {"state": self._state.clone(), "chains": self._chains.state_dict()}
        saved |= {"stretch": self._stretch, "sweeps": self._n_sweeps}
        self.record(
            Evaluation(
                parameters=parameters, objective=value, smoothed=value, gradient=gradient, nll=nll
            ),
            keep=True,
        )
        self._saved = saved

    def finish(self) -> tuple[Evaluation, list[Step]]:
        final = self.objective.score(self.parameters)
        values = [s.objective for s in self.history]
        if len(values) < 2 or values[0] == values[-1]:
            return final, [Step(final.objective, 0)] * len(values)
        shares = (np.array(values) - values[-1]) / (values[0] - values[-1])
        values = (final.objective + shares * (values[0] - final.objective)).tolist()
        return final, [Step(value, 0) for value in values]

    def state_dict(self) -> dict[str, Any]:
        chains = distributed.gathered(self._saved["chains"])
        return super().state_dict() | self._saved | {"chains": chains}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        # Version 2 has neither.
        self._stretch = state.get("stretch", 1)
        self._n_sweeps = state.get("sweeps", (len(self.history) - 1) * SWEEPS_PER_STEP)
        self._state.copy_(state["state"])
        self._chains.load_state_dict(*state["chains"])

    def _try_starts(self) -> None:
        """Take the first step several times, with other random numbers, and keep the best."""
        initial = self._state
        trials = []
        for _ in range(self._n_starts):
            self._state = initial.clone()
            self._n_sweeps = 0
            self._sweep(TRIAL_STEPS * self._stretch * SWEEPS_PER_STEP)
            parameters = self._mean_parameters()
            value = math.inf
            if parameters.isfinite().all():
                value = self.objective.rough_nll(parameters)
                value += self.objective.shrinkage.value(parameters)
            trials.append((distributed.from_first(value), self._state))
        self._state = min(trials, key=lambda trial: trial[0])[1]

    def _mean_parameters(self) -> Tensor:
        return self.objective.shrinkage.pinned(self._thresholded(_MEAN_POSITION).double())

    def _sweep(self, count: int) -> None:
        first = self._n_sweeps + 1
        self._n_sweeps += count
        shrinkage = self.objective.shrinkage
        parameters = self._thresholded(_POSITION)
        for sweep in range(first, first + count):
            held = shrinkage.pinned(parameters).float()
            slopes = [self._gradient(held), shrinkage.slope(held), shrinkage.curvature(held)]
            tensors = [*slopes, self._curvature, self._thresholds, self._state, parameters]
            arguments: list[Any] = [*(tensor.numpy() for tensor in tensors), sweep, self._stretch]
            parts = [(rows.start, rows.stop) for rows in row_slices(*parameters.shape)]
            in_parallel(partial(_move, *arguments), parts)

    def _thresholded(self, which: int) -> Tensor:
        return soft_threshold(self._state[which], self._thresholds)

    def _gradient(self, parameters: Tensor) -> Tensor:
        gradient = None
        theta, beta = self._part.classical(parameters)
        with unless_overflowing(parameters):
            by_theta, by_beta = self._chains.sweep(
                theta, self._weights, beta=beta, refresh=self._refresh
            )
            gradient = pull_back(torch.empty_like(parameters), by_theta, by_beta)
        return distributed.total(parameters * math.nan if gradient is None else gradient)


@lean_kernel
def _move(
    gradient: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
    curvature: np.ndarray,
    thresholds: np.ndarray,
    state: np.ndarray,
    parameters: np.ndarray,
    sweep: int,
    stretch: int,
    rows: tuple[int, int],
) -> None:
    """Move the positions in these rows, and write their thresholds to ``parameters``.

    ``slope`` and ``bend`` are the derivatives of the smooth penalty.
    """
    real = np.float32
    share = real((RECENCY + 1) / (sweep + RECENCY))
    forget = real(max(1 / sweep, 0.02))
    caution = real(max(5 / sweep, 1.0, sweep / (stretch * SETTLED)) / NOISY_MOVE)
    for i in range(rows[0], rows[1]):
        positions = state[_POSITION, i]
        momenta = state[_MOMENTUM, i]
        squares = state[_SQUARE, i]
        for j in range(len(positions)):
            inside = min(max(positions[j], -thresholds[i, j]), thresholds[i, j])
            force = gradient[i, j] + slope[i, j] + inside * curvature[i, j] * real(1 / WIDTH)
            momenta[j] += real(1 - MOMENTUM) * (force - momenta[j])
            squares[j] += forget * (force * force - squares[j])
            stiffness = curvature[i, j] * real(1 / NEWTON_STEPS) + bend[i, j]
            positions[j] -= momenta[j] / (stiffness + caution * np.sqrt(squares[j]))
        means = state[_MEAN_POSITION, i]
        mean_gradients = state[_MEAN_GRADIENT, i]
        for j in range(len(positions)):
            position = positions[j]
            edge = thresholds[i, j]
            means[j] += share * (position - means[j])
            mean_gradients[j] += share * (gradient[i, j] - mean_gradients[j])
            parameters[i, j] = position - min(max(position, -edge), edge)
