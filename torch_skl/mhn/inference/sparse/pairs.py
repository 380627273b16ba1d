"""The likelihood of two events' parameters, summed over their places in each tumour's order.

A tumour that has either event is a lattice: at each prefix of its other events it is in one of four
lanes, with neither of the two (0), the first (1), the second (2) or both (3).
"""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import inner_kernel, kernel
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.inference.sparse.histories import prefix_rates
from torch_skl.mhn.inference.sparse.state import Events, Histories, Rates, Stream

# A slot's columns, after the other events' total rate in each lane: the rates of the first, the
# second and the observation apart from the pair's parameters; the two's factors on the next event.
_FIRST, _SECOND, _STOP, _BY_FIRST, _BY_SECOND = range(4, 9)


class Lattices(NamedTuple):
    """Room for the lattices of any pair, packed one after another."""

    #: For each lattice: its tumour, its last lane, and its first slot.
    tumours: Ints
    lanes: Ints
    starts: Ints
    others: Events
    table: Floats
    #: For each tumour with neither event, the exposures of both; 0 for the others.
    exposures: Floats
    #: For each lattice, the gradient that `solve` found.
    scores: Floats

    @classmethod
    def room_for(cls, histories: Histories) -> "Lattices":
        n, slots = len(histories.lengths), len(histories.events)
        tumours, lanes, starts = np.zeros((3, n + 1), np.int64)
        others, table = np.zeros(slots, np.uint32), np.empty((slots, 9))
        return cls(tumours, lanes, starts, others, table, np.zeros((n, 2)), np.zeros((n, 6)))


@kernel
def tabulate(
    histories: Histories, rates: Rates, totals: Floats, first: int, second: int, out: Lattices
) -> int:
    """Write the pair's lattices, and return their number."""
    starts, lengths, events, time_left, _, _, _, groups = histories
    base, factors, slabs, targets, n_targets, observation, scales = rates
    tumours, lanes, places, others, table, exposures, _ = out
    ones, total, count = np.ones(len(base)), np.empty(len(base) + 1), 0
    on_first, on_second = factors[:, first].copy(), factors[:, second].copy()
    for n in range(len(lengths)):
        group, at, k, lane = groups[n], places[count], 0, 0
        a, b = scales[group, first], scales[group, second]
        exposure_a = exposure_b = 0.0
        for slot in range(starts[n], starts[n] + lengths[n]):
            event, wait = events[slot], time_left[slot] - time_left[slot + 1]
            exposure_a, exposure_b = exposure_a + a * wait, exposure_b + b * wait
            a, b = a * on_first[event], b * on_second[event]
            if event in (first, second):
                lane += 1 if event == first else 2
            else:
                others[at + k] = event
                k += 1
        wait = time_left[starts[n] + lengths[n]]
        exposures[n, 0] = 0.0 if lane else exposure_a + a * wait
        exposures[n, 1] = 0.0 if lane else exposure_b + b * wait
        if not lane:
            continue
        tumours[count], lanes[count], places[count + 1] = n, lane, at + k + 1
        count += 1
        prefix_rates(rates, group, totals[group], others[at : at + k], ones, total)
        a, b, stop = scales[group, first], scales[group, second], 1.0
        for slot in range(at, at + k + 1):
            event = others[slot]
            rest = max(total[slot - at] - a * base[first] - b * base[second], 0.0)
            for column in range(4):
                table[slot, column] = rest
            table[slot, _FIRST], table[slot, _SECOND], table[slot, _STOP] = a, b, stop
            table[slot, _BY_FIRST] = factors[first, event]
            table[slot, _BY_SECOND] = factors[second, event]
            a, b, stop = a * on_first[event], b * on_second[event], stop * observation[event]
        for cause in (first, second):
            for index in range(n_targets[cause]):
                target = targets[cause, index]
                if target in (first, second) or (cause == second and slabs[first, target]):
                    continue
                rate = base[target] * scales[group, target]
                by_first, by_second = factors[first, target], factors[second, target]
                for slot in range(at, at + k + 1):
                    table[slot, 1] += rate * (by_first - 1)
                    table[slot, 2] += rate * (by_second - 1)
                    table[slot, 3] += rate * (by_first * by_second - 1)
                    rate *= factors[others[slot], target]
    return count


@inner_kernel
def _forward(table: Floats, pair: Floats, flows: Floats) -> None:
    """Write each node's probability over its rate of leaving, then 1 over those rates."""
    in0, in1, in2, in3 = 1.0, 0.0, 0.0, 0.0
    for t in range(len(table)):
        a, b, stop = table[t, _FIRST] * pair[0], table[t, _SECOND] * pair[1], table[t, _STOP]
        stay0 = 1 / (table[t, 0] + stop + a + b)
        stay1 = 1 / (table[t, 1] + stop * pair[4] + b * pair[2])
        stay2 = 1 / (table[t, 2] + stop * pair[5] + a * pair[3])
        stay3 = 1 / (table[t, 3] + stop * pair[4] * pair[5])
        u0 = in0 * stay0
        u1, u2 = (in1 + u0 * a) * stay1, (in2 + u0 * b) * stay2
        u3 = (in3 + u1 * b * pair[2] + u2 * a * pair[3]) * stay3
        flows[t, 0], flows[t, 1], flows[t, 2], flows[t, 3] = u0, u1, u2, u3
        flows[t, 4], flows[t, 5], flows[t, 6], flows[t, 7] = stay0, stay1, stay2, stay3
        # Any rate of the next event that ignores the pair will do, and this one keeps u near 1.
        on, by_first, by_second = table[t, 0] + stop, table[t, _BY_FIRST], table[t, _BY_SECOND]
        in0, in1, in2 = u0 * on, u1 * on * by_first, u2 * on * by_second
        in3 = u3 * on * by_first * by_second


@kernel
def solve(lattices: Lattices, count: int, pair: Floats, d: int, want_scores: bool) -> float:
    """Return the lattices' log-likelihood up to a constant, and write their scores if wanted.

    ``pair`` is exp of: the two base rates, the effects of the first and of the second on the other,
    and their ω. The scores are in the same order, with respect to the logarithms.
    """
    _, lanes, starts, _, whole, _, scores = lattices
    flows, log_likelihood = np.empty((d + 1, 8)), 0.0
    for n in range(count):
        table, lane = whole[starts[n] : starts[n + 1]], lanes[n]
        _forward(table, pair, flows)
        k, has_first, has_second = len(table) - 1, lane & 1, lane >> 1
        observed = (pair[4] if has_first else 1.0) * (pair[5] if has_second else 1.0)
        log_likelihood += math.log(flows[k, lane] * observed)
        if not want_scores:
            continue
        end = 1 / flows[k, lane]
        out0, out1, out2, out3 = 0.0, end * (lane == 1), end * (lane == 2), end * (lane == 3)
        s0 = s4 = float(has_first)
        s1 = s5 = float(has_second)
        s2 = s3 = 0.0
        for t in range(k, -1, -1):
            a, b, stop = table[t, _FIRST] * pair[0], table[t, _SECOND] * pair[1], table[t, _STOP]
            u0, u1, u2, u3 = flows[t, 0], flows[t, 1], flows[t, 2], flows[t, 3]
            v3 = out3 * flows[t, 7]
            v1 = (out1 + b * pair[2] * v3) * flows[t, 5]
            v2 = (out2 + a * pair[3] * v3) * flows[t, 6]
            v0 = (out0 + a * v1 + b * v2) * flows[t, 4]
            s0 -= a * (u0 * v0 + u2 * v2 * pair[3])
            s1 -= b * (u0 * v0 + u1 * v1 * pair[2])
            s2 += u1 * b * pair[2] * (v3 - v1)
            s3 += u2 * a * pair[3] * (v3 - v2)
            s4 -= stop * pair[4] * (u1 * v1 + u3 * v3 * pair[5])
            s5 -= stop * pair[5] * (u2 * v2 + u3 * v3 * pair[4])
            if t:
                on = table[t - 1, 0] + table[t - 1, _STOP]
                by_first, by_second = table[t - 1, _BY_FIRST], table[t - 1, _BY_SECOND]
                out0, out1, out2 = v0 * on, v1 * on * by_first, v2 * on * by_second
                out3 = v3 * on * by_first * by_second
        scores[n, 0], scores[n, 1], scores[n, 2] = s0, s1, s2
        scores[n, 3], scores[n, 4], scores[n, 5] = s3, s4, s5
    return log_likelihood


@kernel
def draw_places(
    histories: Histories,
    lattices: Lattices,
    count: int,
    first: int,
    second: int,
    pair: Floats,
    d: int,
    stream: Stream,
) -> None:
    """Draw a path back through each lattice, and make it the tumour's order."""
    tumours, lanes, starts, others, whole, _, _ = lattices
    flows, events = np.empty((d + 1, 8)), histories.events
    for n in range(count):
        table, lane = whole[starts[n] : starts[n + 1]], lanes[n]
        _forward(table, pair, flows)
        t, start = len(table) - 1, histories.starts[tumours[n]]
        for slot in range(start + histories.lengths[tumours[n]] - 1, start - 1, -1):
            a = table[t, _FIRST] * pair[0] * (pair[3] if lane == 3 else 1.0)
            b = table[t, _SECOND] * pair[1] * (pair[2] if lane == 3 else 1.0)
            by_first = flows[t, lane - 1] * a if lane & 1 else 0.0
            by_second = flows[t, lane - 2] * b if lane & 2 else 0.0
            inflow = flows[t, lane] / flows[t, 4 + lane] if t else by_first + by_second
            chosen = uniform(stream) * inflow
            if lane & 1 and (chosen < by_first or (t == 0 and lane == 1)):
                events[slot], lane = first, lane - 1
            elif lane & 2 and (chosen < by_first + by_second or t == 0):
                events[slot], lane = second, lane - 2
            else:
                t -= 1
                events[slot] = others[starts[n] + t]
