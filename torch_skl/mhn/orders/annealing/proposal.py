"""The proposal: a distribution over orders that is quick to draw from and to evaluate.

An unknown event comes next with its true probability. Otherwise a known event j does, with a chance
c_j that is a factor for the step times one for each event of the prefix. With Z the sum of the
chances, and A the exit rate without the unknown events, an order's importance weight is the product
of r_j Z / (A c_j) over its known events, over the last A. Errors in c cost only variance.
"""

import math

import numpy as np

from torch_skl.mhn.compiled.kernels import inner_kernel, uint32, uint64
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.orders.annealing.local import Local, advance, restart

# The most that one pull, and all pulls on one event, may change a log chance.
_MOST_PULL, _MOST_PULLS = 6.0, 150.0


@inner_kernel
def set_pulls(local: Local, order: np.ndarray) -> None:
    """Guess how each event changes the others' chances, given a likely order of the known ones.

    An event that would occur anyway follows its rate. Between two rare ones, whose occurring is in
    doubt, it only matters which of them gains more from coming second.
    """
    effects, sure, pulls, doubts = local.effects, local.sure, local.pulls, local.scratch[0]
    n, k = len(effects), pulls.shape[1]
    exit_rates, exit_rate = local.scratch[1], restart(sure)
    for t in range(k):
        exit_rates[t] = exit_rate
        exit_rate = advance(sure, order[t])
    for j in range(k):
        rate, expected, absent = sure[n, j], 0.0, True
        for t in range(k):
            expected += rate / max(exit_rates[t] - absent * rate, 1.0)
            absent = absent and order[t] != j
            rate *= 1.0 if order[t] == j else sure[order[t], j]
        # About a / (e^a − 1), for the expected count a of half the tumour's life.
        doubts[j] = 1 / (1 + expected * (0.25 + 0.025 * expected))
    for j in range(k):
        total = 0.0
        for cause in range(n):
            on_j, by_j = effects[cause, j], effects[j, cause]
            pull = (1 - doubts[j]) * on_j
            if cause < k and on_j != by_j:
                second = math.log(0.5 + 0.5 * math.exp(min(on_j - by_j, _MOST_PULL)))
                pull += doubts[j] * doubts[cause] * second
            pulls[cause, j] = 0.0 if cause == j else min(max(pull, -_MOST_PULL), _MOST_PULL)
            total += abs(pulls[cause, j])
        for cause in range(n):
            pulls[cause, j] = math.exp(pulls[cause, j] * _MOST_PULLS / max(total, _MOST_PULLS))
        pulls[j, j] = 0.0


@inner_kernel
def flatten(local: Local) -> None:
    """Make the proposal less sure of itself, so that it reaches orders which its teacher did not.

    The price in variance grows with the number of events, so more of them are flattened less.
    """
    pulls, timing = local.pulls, local.timing
    power = 1 - 1 / math.sqrt(pulls.shape[1] + 1)
    for j in range(pulls.shape[1]):
        for cause in range(len(pulls)):
            pulls[cause, j] **= power
        for step in range(len(timing)):
            timing[step, j] **= power


@inner_kernel
def draw(local: Local, order: np.ndarray, mirrored: bool) -> tuple[int, float]:
    """Draw an order, and return its length and log weight.

    The known events race: each has an exponential clock that runs down at its chance. A
    ``mirrored`` draw has short clocks where the one before had long ones. The two orders are nearly
    opposite, so most of the noise in who came first cancels.
    """
    effects, sure, unsure, pulls, timing, counter, scratch, left = local
    n, k = len(effects), pulls.shape[1]
    chances, clocks, now, uniforms = scratch[0], scratch[1], scratch[2], scratch[3]
    for j in range(k):
        uniforms[j] = 1 - uniforms[j] if mirrored else uniform(counter)
        chances[j], clocks[j], now[j], left[j] = 0.0, -math.log(uniforms[j]), 1.0, j
    exit_rate, unknown_rate = restart(sure), restart(unsure)
    length, n_left, waited, event = 0, k, 0.0, uint64(n)
    log_weight, weight = 0.0, 1.0
    while True:
        total, best, soonest, step = 0.0, uint64(0), np.inf, uint64(k - n_left)
        for place in range(uint64(n_left)):
            j = uint32(left[place])
            clock, pull = clocks[place] - waited * chances[place], now[place] * pulls[event, j]
            chance = pull * timing[step, j]
            chances[place], clocks[place], now[place] = chance, clock, pull
            total += chance
            wait = clock / chance
            sooner = wait < soonest
            best, soonest = place if sooner else best, wait if sooner else soonest
        rest = uniform(counter) * (exit_rate + unknown_rate) if n > k else np.inf
        if rest < unknown_rate:
            waited = 0.0
            for i in range(n - k):
                if unsure[n + 1, i] and rest >= 0:
                    event, rest = uint64(k + i), rest - unsure[n + 1, i]
        elif n_left:
            waited, event = soonest, uint64(left[best])
            factor = sure[n + 1, event] / exit_rate * (total / chances[best])
            if 1e-100 < factor < 1e100 and 1e-200 < weight < 1e200:
                weight *= factor
            else:
                log_weight += effects[event, event] + math.log(total / chances[best])
                log_weight += math.log(weight) - math.log(exit_rate)
                for t in range(length):
                    log_weight += effects[order[t], event]
                weight = 1.0
            n_left -= 1
            left[best], clocks[best] = left[n_left], clocks[n_left]
            now[best], chances[best] = now[n_left], chances[n_left]
        else:
            return length, log_weight + math.log(weight) - math.log(exit_rate)
        order[length] = event
        length += 1
        exit_rate = advance(sure, event)
        if n > k:
            unknown_rate = advance(unsure, event)
