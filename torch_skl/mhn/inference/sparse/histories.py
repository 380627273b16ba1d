"""Draws the tumours' histories, given the rates."""

import math

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import inner_kernel, kernel
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.inference.sparse.state import Events, Histories, Rates, Stream

#: The most present and unknown events that one sweep moves in a tumour.
_MOST_PRESENT, _MOST_UNKNOWN = 6, 48


@inner_kernel
def prefix_rates(
    rates: Rates, group: int, total: float, order: Events, ones: Floats, out: Floats
) -> None:
    """Write the sum of the absent events' rates after each prefix, from ``total`` at the start."""
    base, factors, _, targets, n_targets, _, scales = rates
    for t in range(len(order)):
        out[t], event = max(total, 0.0), order[t]
        total -= base[event] * scales[group, event] * ones[event]
        ones[event] = 0
        for place in range(n_targets[event]):
            target = targets[event, place]
            change = ones[target] * (factors[event, target] - 1)
            total += base[target] * scales[group, target] * change
            ones[target] += change
    out[len(order)] = max(total, 0.0)
    for t in range(len(order)):
        event = order[t]
        ones[event] = 1
        for place in range(n_targets[event]):
            ones[targets[event, place]] = 1


@kernel
def move_orders(histories: Histories, rates: Rates, totals: Floats, stream: Stream) -> None:
    """Take events out of each order and draw their places anew; an unknown one may stay out.

    ``totals`` holds each group's sum of base rates. The times are left stale.
    """
    starts, lengths, events, _, total_rates, candidates, n_known, groups = histories
    base, factors, _, targets, n_targets, observation, scales = rates
    d = len(base)
    ones, stop = np.ones(d), np.empty(d + 1)
    change, weights = np.empty(d + 1), np.empty(d + 1)
    for n in range(len(lengths)):
        k, group, known = lengths[n], groups[n], n_known[n]
        order, total = events[starts[n] : starts[n + 1]], total_rates[starts[n] : starts[n + 1]]
        prefix_rates(rates, group, totals[group], order[:k], ones, total)
        unknown = len(order) - 1 - known
        present_moves = min(known, _MOST_PRESENT) if known + unknown > 1 else 0
        first = int(uniform(stream) * 2**30)
        for move in range(present_moves + min(unknown, _MOST_UNKNOWN)):
            optional = move >= present_moves
            pick = known + (first + move) % unknown if optional else (first + move) % known
            event = candidates[starts[n] + pick]
            old = 0
            while old < k and order[old] != event:
                old += 1
            if old < k:
                k -= 1
                for t in range(old, k):
                    order[t] = order[t + 1]

            # For each prefix without the event: its rate, and what it would add to the total.
            rate, stop_rate = base[event] * scales[group, event], 1.0
            for t in range(k + 1):
                weights[t], change[t], stop[t] = rate, -rate, stop_rate
                rate *= factors[order[t], event]
                stop_rate *= observation[order[t]]
            for place in range(n_targets[event]):
                target = targets[event, place]
                rate = base[target] * scales[group, target] * (factors[event, target] - 1)
                for t in range(k + 1):
                    change[t] += rate
                    rate *= factors[order[t], target]
            for t in range(old + 1, k + 1):
                total[t] = max(total[t + 1] - change[t], 0.0)

            # Each place's probability, relative to that of the order without the event.
            ratio = gain = observation[event]
            weight = 0.0
            for t in range(k, -1, -1):
                leaving = 1 / (max(total[t] + change[t], 0.0) + stop[t] * gain)
                weight += weights[t] * leaving * ratio
                weights[t] = weight
                if t:
                    ratio *= leaving * (total[t] + stop[t]) * factors[event, order[t - 1]]
            chosen = uniform(stream) * (weight + optional)
            if optional and not chosen < weight:
                continue
            new = k
            while True:
                total[new + 1] = max(total[new] + change[new], 0.0)
                if new == 0 or weights[new] >= chosen:
                    break
                order[new] = order[new - 1]
                new -= 1
            order[new] = event
            k += 1
        lengths[n] = k


@kernel
def draw_times(
    histories: Histories, rates: Rates, totals: Floats, tumours: Ints, stream: Stream
) -> None:
    """Draw the waits between these tumours' events, given their orders."""
    starts, lengths, events, time_left, _, _, _, groups = histories
    observation = rates.observation
    ones, leaving = np.ones(len(observation)), np.empty(len(observation) + 1)
    for n in tumours:
        start, k = starts[n], lengths[n]
        prefix_rates(rates, groups[n], totals[groups[n]], events[start : start + k], ones, leaving)
        stop_rate, time = 1.0, 0.0
        for t in range(k + 1):
            leaving[t] += stop_rate
            stop_rate *= observation[events[start + t]]
        for t in range(k, -1, -1):
            time -= math.log(uniform(stream)) / leaving[t]
            time_left[start + t] = time


@kernel
def stopping_log_probs(histories: Histories, observation: Floats, speeds: Floats) -> Floats:
    """Return the part of each order's log probability that depends on the rate of observation.

    All events' rates in a group are taken at ``speeds`` times those behind ``total_rates``.
    """
    starts, lengths, events, _, total_rates, _, _, groups = histories
    log_probs = np.empty(len(lengths))
    for n in range(len(lengths)):
        stop_rate, product, log_prob = 1 / speeds[groups[n]], 1.0, 0.0
        last = starts[n] + lengths[n]
        for slot in range(starts[n], last):
            product *= total_rates[slot] + stop_rate
            stop_rate *= observation[events[slot]]
            if not 1e-100 < product < 1e100:
                product, log_prob = 1.0, log_prob - math.log(product)
        log_probs[n] = log_prob - math.log(product * (1 + total_rates[last] / stop_rate))
    return log_probs


@kernel
def add_exposures(
    histories: Histories, rates: Rates, rows: Ints, exposures: Floats, arrivals: Floats
) -> None:
    """Count each tumour's events into its row of ``arrivals``, and correct that of ``exposures``.

    An event's exposure is the integral of its rate over time, for a base rate of 1. On entry it
    holds what that would be if no event ever occurred.
    """
    starts, lengths, events, time_left, _, _, _, groups = histories
    _, factors, _, targets, n_targets, _, scales = rates
    ones = np.ones(len(factors))
    for n in range(len(lengths)):
        row, group = rows[n], groups[n]
        for slot in range(starts[n], starts[n] + lengths[n]):
            event, time = events[slot], time_left[slot + 1]
            arrivals[row, event] += 1
            exposures[row, event] -= scales[group, event] * ones[event] * time
            ones[event] = 0
            for place in range(n_targets[event]):
                target = targets[event, place]
                change = ones[target] * (factors[event, target] - 1)
                exposures[row, target] += scales[group, target] * change * time
                ones[target] += change
        for slot in range(starts[n], starts[n] + lengths[n]):
            event = events[slot]
            ones[event] = 1
            for place in range(n_targets[event]):
                ones[targets[event, place]] = 1
