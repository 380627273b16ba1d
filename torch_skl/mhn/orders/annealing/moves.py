"""Gibbs re-insertion, under any mixture of the proposal and the model.

Without the event e an order has m events, and the prefixes y_0, ..., y_m. Place t puts e after y_t,
and an unknown event has one more place, m + 1, which is to be absent.
"""

import math

import numpy as np

from torch_skl.mhn.compiled.kernels import inner_kernel, uint64
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.orders.annealing.local import Local, advance_and_peek, restart_and_peek

# The most that one lesson may change a chance, and the range of chances.
_MOST_CHANGE, _MOST_TIMING = 50.0, 1e30


@inner_kernel
def reinsert(
    local: Local, order: np.ndarray, length: int, event: int, share: float
) -> tuple[int, float]:
    """Move one event under model^share · proposal^(1 − share).

    Returns the order's new length, and the change in its log weight.
    """
    others, scratch = local.others, local.scratch
    log_probs, log_weights, chances = scratch[0], scratch[1], scratch[2]
    m, old = 0, length + 1
    for t in range(length):
        if order[t] == event:
            old = t
        else:
            others[m] = order[t]
            m += 1
    places, largest = _weigh(local, event, m), -np.inf
    for t in range(places):
        chances[t] = log_probs[t] - (1 - share) * log_weights[t]
        largest = max(largest, chances[t])
    total = 0.0
    for t in range(places):
        total += math.exp(chances[t] - largest)
        chances[t] = total
    new, drawn = 0, total * uniform(local.counter)
    while new < places - 1 and chances[new] < drawn:
        new += 1
    for t in range(m):
        order[t + (t >= new)] = others[t]
    if new <= m:
        order[new] = event
    return m + (new <= m), log_weights[new] - log_weights[old]


@inner_kernel
def learn(local: Local, event: int, pace: float) -> None:
    """After a `reinsert` among known events, move the event's timing towards the model's.

    Both sides' odds of coming now rather than later are for the same order of the others, so that
    order's noise cancels as far as the proposal is right.
    """
    timing, log_probs, log_weights = local.timing, local.scratch[0], local.scratch[1]
    wanted = offered = 1.0  # the hazards of the next place
    for t in range(timing.shape[1] - 2, -1, -1):
        step = log_probs[t] - log_probs[t + 1]
        wanted = max(wanted * math.exp(min(step, 30)), 1e-30)
        step -= log_weights[t] - log_weights[t + 1]
        offered = max(offered * math.exp(min(step, 30)), 1e-30)
        change = min(max(wanted / offered, 1 / _MOST_CHANGE), _MOST_CHANGE) ** pace
        timing[t, event] = min(max(timing[t, event] * change, 1 / _MOST_TIMING), _MOST_TIMING)
        wanted, offered = wanted / (1 + wanted), offered / (1 + offered)


@inner_kernel
def _weigh(local: Local, event: int, m: int) -> int:
    """Write each place's log probability and log weight, up to constants. Return their number."""
    effects, sure, unsure, pulls, timing, _, scratch, others = local
    n, k = len(effects), pulls.shape[1]
    log_probs, log_weights, now, known = scratch[0], scratch[1], scratch[2], event < k
    exit_rate, exit_with = restart_and_peek(sure, event)
    unknown_rate, unknown_with = restart_and_peek(unsure, event)
    for j in range(k):
        now[j] = 1.0
    log_rate, log_prob, log_weight = effects[event, event], 0.0, 0.0
    moved, other, step, later = uint64(event), uint64(n), uint64(0), uint64(known)
    for t in range(m + 1):
        chances = chances_with = 0.0
        for j in range(k):
            pull = now[j] * pulls[other, j]
            chances += pull * timing[step, j]
            chances_with += pull * pulls[moved, j] * timing[step + later, j]
            now[j] = pull
        total_with = exit_with + unknown_with
        log_probs[t], log_weights[t] = log_prob, log_weight
        if known:
            share = now[moved] * timing[step, moved] / chances
            log_weights[t] += log_rate - math.log(share * exit_rate)
        if t == m:
            log_probs[t + 1] = log_prob + math.log(total_with) - log_rate
            log_weights[t + 1] = log_weight + math.log(exit_with / exit_rate)
            break
        other = uint64(others[t])
        if other < k:
            gain = pulls[moved, other] * timing[step + later, other] / timing[step, other]
            log_weight += math.log(gain * chances / chances_with * (exit_with / exit_rate))
            log_weight -= effects[moved, other]
            step += uint64(1)
        exit_rate, exit_with = advance_and_peek(sure, other, moved)
        if n > k:
            unknown_rate, unknown_with = advance_and_peek(unsure, other, moved)
        log_rate += effects[other, moved]
        log_prob += effects[other, moved] - effects[moved, other]
        log_prob += math.log(total_with / (exit_rate + unknown_rate))
    return m + 2 - known
