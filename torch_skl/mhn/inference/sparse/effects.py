"""Draws the effects and the observation row, given the histories.

For one effect θ, with its target's base rate integrated out, the log-likelihood is
``after``·θ − ``arrivals``·log(1 + ``ratio``·exp θ). The target arrived ``after`` times after the
cause, and ``ratio`` is its exposure with the cause over that without. No expansion is involved, so
a pair that occurs together in two tumours is weighed as exactly as one that does in thousands.
"""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import inner_kernel, kernel
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.inference.sparse.prior import SLABS
from torch_skl.mhn.inference.sparse.state import Bools, Histories, Rates, Stream

#: Proposals are logistic, with this scale for each standard deviation of a Laplace approximation.
_LOGISTIC = 0.6
#: So many arrivals fix a base rate, as that of the observation is fixed.
_CERTAIN = 1e9
#: An effect that is 0 and shows no sign of being more is looked at once in d / _LOOKS sweeps.
_LOOKS = 12


class Evidence(NamedTuple):
    after: float
    arrivals: float
    ratio: float


class Normal(NamedTuple):
    mean: float
    sd: float


@inner_kernel
def _log_density(theta: float, evidence: Evidence, prior: Normal) -> float:
    """Return the log of prior × likelihood over the likelihood at 0."""
    after, arrivals, ratio = evidence
    log_likelihood = after * theta - arrivals * math.log1p(ratio * math.expm1(theta) / (1 + ratio))
    return (
        log_likelihood - ((theta - prior.mean) / prior.sd) ** 2 / 2 - math.log(2.506628 * prior.sd)
    )


@inner_kernel
def _laplace(evidence: Evidence, prior: Normal) -> Normal:
    after, arrivals, ratio = evidence
    precision = curvature = prior.sd**-2
    theta = math.log((after + precision) / ((arrivals - after) * ratio + precision))
    for _ in range(4):
        share = 1 - 1 / (1 + ratio * math.exp(theta))
        curvature = arrivals * share * (1 - share) + precision
        step = (after - arrivals * share - (theta - prior.mean) * precision) / curvature
        theta += min(max(step, -1.5), 1.5)
        if abs(step) < 0.1:
            break
    return Normal(theta, 1 / math.sqrt(curvature))


@inner_kernel
def _propose(guess: Normal, chance: float) -> float:
    return guess.mean + _LOGISTIC * guess.sd * math.log(chance / (1 - chance))


@inner_kernel
def _log_weight(theta: float, evidence: Evidence, prior: Normal, guess: Normal) -> float:
    """Return `_log_density` less the log density of `_propose`."""
    scale = _LOGISTIC * guess.sd
    distance = abs(theta - guess.mean) / scale
    log_proposal = -distance - math.log(scale * (1 + math.exp(-distance)) ** 2)
    return _log_density(theta, evidence, prior) - log_proposal


@inner_kernel
def _draw_effect(
    slab: int,
    theta: float,
    evidence: Evidence,
    odds: tuple[float, float],
    attention: float,
    stream: Stream,
) -> tuple[int, float, float, float, float]:
    """Switch an effect on or off, then move it. An effect that is off came with ``attention``.

    Returns its slab and value, then P(on) times 1, θ and θ² by Laplace's approximation.
    """
    priors = (Normal(0.0, SLABS[0]), Normal(0.0, SLABS[1]))
    guesses = (_laplace(evidence, priors[0]), _laplace(evidence, priors[1]))
    narrow = _log_density(guesses[0].mean, evidence, priors[0])
    wide = _log_density(guesses[1].mean, evidence, priors[1])
    narrow += math.log(2.506628 * odds[0] * guesses[0].sd)
    wide += math.log(2.506628 * odds[1] * guesses[1].sd)
    share = min(max(1 / (1 + math.exp(wide - narrow)), 1e-3), 1 - 1e-3)
    shares = (share, 1 - share)

    log_weight = math.log(attention)
    if slab:
        s = slab - 1
        current = _log_weight(theta, evidence, priors[s], guesses[s]) + math.log(
            odds[s] / shares[s]
        )
        if math.log(uniform(stream)) < log_weight - current:
            slab, theta, proposals = 0, 0.0, 0
        else:
            log_weight, proposals = current, 1
    else:
        proposals = 2
    for _ in range(proposals):
        s = int(uniform(stream) > share)
        value = _propose(guesses[s], uniform(stream))
        proposed = _log_weight(value, evidence, priors[s], guesses[s]) + math.log(
            odds[s] / shares[s]
        )
        if math.log(uniform(stream)) < proposed - log_weight:
            slab, theta, log_weight = s + 1, value, proposed
        if not slab:
            break

    on = 1 - 1 / (1 + math.exp(narrow) + math.exp(wide))
    first = second = 0.0
    for s in range(2):
        first += shares[s] * guesses[s].mean
        second += shares[s] * (guesses[s].mean ** 2 + guesses[s].sd ** 2)
    return slab, theta, on, on * first, on * second


@kernel
def _holders(histories: Histories, d: int) -> tuple[Ints, Ints, Ints]:
    """Return where each event's list starts, the tumours that have it, and its slot in them."""
    starts, lengths, events = histories[:3]
    bounds = np.zeros(d + 2, np.int64)
    for n in range(len(lengths)):
        for slot in range(starts[n], starts[n] + lengths[n]):
            bounds[events[slot] + 2] += 1
    for event in range(d):
        bounds[event + 2] += bounds[event + 1]
    tumours, slots = np.zeros(bounds[-1], np.int64), np.zeros(bounds[-1], np.int64)
    for n in range(len(lengths)):
        for slot in range(starts[n], starts[n] + lengths[n]):
            place = bounds[events[slot] + 1]
            tumours[place], slots[place] = n, slot
            bounds[events[slot] + 1] += 1
    return bounds, tumours, slots


@kernel
def _tally(
    histories: Histories, rates: Rates, tumours: Ints, slots: Ints, after: Floats, exposures: Floats
) -> float:
    """Add up each event's arrivals and exposure past these slots. Returns the observation's."""
    starts, lengths, events, time_left, _, _, _, groups = histories
    _, factors, _, targets, n_targets, observation, scales = rates
    ones, group_times, stop_exposure = np.ones(len(after)), np.zeros(len(scales)), 0.0
    for place in range(len(tumours)):
        n, cause_slot = tumours[place], slots[place]
        group, first, last = groups[n], starts[n], starts[n] + lengths[n]
        horizon = time_left[cause_slot + 1]
        group_times[group] += horizon
        stop_rate = 1.0
        # Whenever a rate changes, add the change times the time that is left.
        for slot in range(first, last):
            event, time = events[slot], min(time_left[slot + 1], horizon)
            after[event] += slot > cause_slot
            exposures[event] -= scales[group, event] * ones[event] * time
            ones[event] = 0
            stop_exposure += stop_rate * (min(time_left[slot], horizon) - time)
            stop_rate *= observation[event]
            for index in range(n_targets[event]):
                target = targets[event, index]
                change = ones[target] * (factors[event, target] - 1)
                exposures[target] += scales[group, target] * change * time
                ones[target] += change
        stop_exposure += stop_rate * time_left[last]
        for slot in range(first, last):
            event = events[slot]
            ones[event] = 1
            for index in range(n_targets[event]):
                ones[targets[event, index]] = 1
    for group in range(len(scales)):
        if group_times[group]:
            for event in range(len(after)):
                exposures[event] += group_times[group] * scales[group, event]
    return stop_exposure


@kernel
def draw_effects(
    histories: Histories,
    rates: Rates,
    free: Bools,
    odds: tuple[float, float],
    omega_prior: Normal,
    arrivals: Floats,
    exposures: Floats,
    moments: Floats,
    stream: Stream,
) -> None:
    """Draw each effect and ω_j that is ``free``, by [cause, target] with ω as the last target.

    ``arrivals`` and ``exposures`` are each event's totals, plus its base rate's prior; the latter
    are kept up to date. ``moments`` (d, d, 3) gathers those that `_draw_effect` returns.
    """
    _, factors, slabs, targets, n_targets, observation, _ = rates
    d = len(factors)
    bounds, tumours, slots = _holders(histories, d)
    least_attention = min(max(_LOOKS / d, 6 * (odds[0] + odds[1])), 1.0)
    for cause in range(d):
        low, high = bounds[cause], bounds[cause + 1]
        after, exposed = np.zeros(d), np.zeros(d)
        stop_exposure = _tally(histories, rates, tumours[low:high], slots[low:high], after, exposed)
        if free[cause, d]:
            omega = math.log(observation[cause])
            ratio = stop_exposure / observation[cause] / _CERTAIN
            evidence = Evidence(float(high - low), _CERTAIN, ratio)
            guess = _laplace(evidence, omega_prior)
            value = _propose(guess, uniform(stream))
            gain = _log_weight(value, evidence, omega_prior, guess)
            if math.log(uniform(stream)) < gain - _log_weight(omega, evidence, omega_prior, guess):
                observation[cause] = math.exp(value)

        n_targets[cause] = 0
        for target in range(d):
            if not free[cause, target]:
                continue
            slab, count = int(slabs[cause, target]), after[target]
            with_cause = max(exposed[target], 0.0)
            without = max(exposures[target] - with_cause, 1e-12 * exposures[target])
            if slab:
                with_cause /= factors[cause, target]
            share = with_cause / (with_cause + without)
            expected = arrivals[target] * share
            surprising = (count - expected) ** 2 > 2 * (count + expected) * (1 - share)
            attention = 1.0 if surprising else least_attention
            if not slab and uniform(stream) > attention:
                continue
            weight = 1.0 if slab else 1 / attention
            evidence = Evidence(count, arrivals[target], with_cause / without)
            theta = math.log(factors[cause, target])
            slab, theta, on, first, second = _draw_effect(
                slab, theta, evidence, odds, attention, stream
            )
            slabs[cause, target], factors[cause, target] = slab, math.exp(theta)
            exposures[target] = without + with_cause * factors[cause, target]
            moments[cause, target, 0] += weight * on
            moments[cause, target, 1] += weight * first
            moments[cause, target, 2] += weight * second
            if slab:
                targets[cause, n_targets[cause]] = target
                n_targets[cause] += 1
