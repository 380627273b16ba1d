"""Moves all non-zero parameters at once on the exact likelihood, where that is cheap.

Histories pin θ far more tightly than the data do, so the other steps cross its ridges slowly: an
effect against its reverse, or an event's effects against its ω. This step sums the histories out,
takes a Hamiltonian path, and draws the orders anew.
"""

import math

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.inference.hamiltonian import Metric, State, StepSize, step
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.sparse.effects import Normal
from torch_skl.mhn.inference.sparse.prior import BASE_SHAPE, SLABS
from torch_skl.mhn.inference.sparse.state import Bools, Histories, Rates, Stream
from torch_skl.mhn.parameters import omega_gradient, to_classical

PATH_STEPS = 12


class Marginal:
    """One chain's metric and step size. θ is (d + 1, d) here, by [target, cause]."""

    def __init__(self, problem: Problem, rates: Rates, free_omega: Bools) -> None:
        """Estimate the information on θ from the tumours' scores, by finite differences."""
        assert problem.exact is not None
        self.exact, self.rates, self.free_omega = problem.exact, rates, free_omega
        self.size = StepSize(0.15)
        theta, offsets = rates.theta(), np.log(rates.scales)
        centre = self.exact.log_probs(to_classical(theta), offsets)
        scores = np.empty((theta.size, len(centre)))
        for place in range(theta.size):
            theta.flat[place] += 1e-5
            scores[place] = (self.exact.log_probs(to_classical(theta), offsets) - centre) / 1e-5
            theta.flat[place] -= 1e-5
        self.information = (scores * problem.tumours.counts.numpy()) @ scores.T

    def attempt(
        self, base_rate: float, omega_prior: Normal, random: np.random.Generator, *, tuning: bool
    ) -> bool:
        """Move the rates or not. If they moved, the orders must be drawn anew."""
        rates, d = self.rates, len(self.rates.base)
        theta, offsets = rates.theta(), np.log(rates.scales)
        causes, targets = rates.effects()
        omegas = np.flatnonzero(self.free_omega)
        places = np.concatenate([np.arange(d) * (d + 1), targets * d + causes, d * d + omegas])
        slabs = np.array(SLABS)[rates.slabs[causes, targets] - 1]
        precisions = np.concatenate([np.zeros(d), slabs**-2, [omega_prior.sd**-2] * len(omegas)])
        centre = np.where(places >= d * d, omega_prior.mean, 0)

        def density(point: Floats) -> tuple[float, Floats]:
            theta.flat[places] = point
            try:
                value, by_theta, _ = self.exact(to_classical(theta), offsets)
            except ValueError:
                return -math.inf, np.full_like(point, math.nan)
            pulls, base = precisions * (point - centre), base_rate * np.exp(point[:d])
            gradient = np.append(by_theta, omega_gradient(by_theta))[places] - pulls
            gradient[:d] += BASE_SHAPE - base
            value += (BASE_SHAPE * point[:d] - base).sum() - pulls @ (point - centre) / 2
            return value, gradient

        precision = self.information[places[:, None], places] + np.diag(precisions + BASE_SHAPE)
        metric = Metric(np.linalg.inv(np.linalg.cholesky(precision)).T)
        size = (self.size.trial if tuning else self.size.settled) * random.uniform(0.6, 1.4)
        point, n_steps = theta.flat[places], min(math.ceil(2 / size), PATH_STEPS)
        with np.errstate(all="ignore"):  # A path on which rates overflow is rejected.
            start = State(point, *density(point))
            transition = step(density, start, metric, size, n_steps, random)
        if tuning:
            self.size.update(transition.acceptance_rate)
        if transition.path[-1] is start:
            return False
        factors = np.split(np.exp(transition.path[-1].point), [d, d + len(causes)])
        rates.base[:], rates.factors[causes, targets], rates.observation[omegas] = factors
        return True


@kernel
def draw_orders(histories: Histories, rates: Rates, counts: Ints, stream: Stream) -> None:
    """Draw the unknown entries and the orders exactly. Runs of ``counts`` tumours are alike."""
    starts, lengths, events, _, _, candidates, n_known, groups = histories
    base, factors, _, _, _, observation, scales = rates
    d, most, first = len(base), 0, 0
    for n in range(len(lengths)):
        most = max(most, starts[n + 1] - starts[n] - 1)
    # By subset of the candidates: the flow into it by each of them, and that to its observation.
    flows, ends = np.empty((1 << most, most)), np.empty(1 << most)
    # A subset's rates are those of the latest smaller one, times its lowest event's factors.
    stack, stops = np.empty((most + 1, d)), np.ones(most + 1)
    for count in counts:
        own, known = candidates[starts[first] : starts[first + 1] - 1], n_known[first]
        for i in range(d):
            stack[0, i] = base[i] * scales[groups[first], i]
        for subset in range(1 << len(own)):
            size, lowest, inflow = 0, 0, 0.0 if subset else 1.0
            for bit in range(len(own) - 1, -1, -1):
                if subset >> bit & 1:
                    size, lowest, inflow = size + 1, bit, inflow + flows[subset, bit]
            if size:
                stops[size] = stops[size - 1] * observation[own[lowest]]
                for i in range(d):
                    stack[size, i] = stack[size - 1, i] * factors[own[lowest], i]
            total = stops[size]
            for i in range(d):
                total += stack[size, i]
            ends[subset] = inflow / total * stops[size]
            for bit in range(len(own)):
                if not subset >> bit & 1:
                    flows[subset | 1 << bit, bit] = inflow / total * stack[size, own[bit]]
        completions = range((1 << known) - 1, 1 << len(own), 1 << known)
        for n in range(first, first + count):
            # Each option replaces the choice so far with its share of the weight so far.
            subset, weight = 0, 0.0
            for completion in completions:
                weight += ends[completion]
                if uniform(stream) * weight <= ends[completion]:
                    subset = completion
            lengths[n] = 0
            for bit in range(len(own)):
                lengths[n] += subset >> bit & 1
            for slot in range(starts[n] + lengths[n] - 1, starts[n] - 1, -1):
                last, weight = 0, 0.0
                for bit in range(len(own)):
                    if subset >> bit & 1:
                        weight += flows[subset, bit]
                        if uniform(stream) * weight <= flows[subset, bit]:
                            last = bit
                events[slot], subset = own[last], subset ^ 1 << last
        first += count
