"""Samples one genotype, with as much work as it turns out to need."""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.kernels import inner_kernel, int64
from torch_skl.mhn.orders.annealing.local import Local
from torch_skl.mhn.orders.annealing.moves import learn, reinsert
from torch_skl.mhn.orders.annealing.proposal import draw, flatten, set_pulls

#: The largest variance of a trial's log weights on each level. Long orders are dear, and get more.
_VARIANCES = (0.8, 3.2, 0.8)
_TRIAL_PATHS = (128, 128, 12)
#: A level is given up if its effective sample size (ESS) falls below this share of its paths.
_LEAST_SHARE = 1 / 12
#: Annealed paths of more steps than this aim for a smaller ESS, but for no larger error than this.
_CHEAP_STEPS, _LEAST_AIM, _MOST_ERROR = 100, 1 / 8, 0.16
#: A path is annealed in at most max_paths over this many sweeps.
_PATHS_PER_SWEEP = 128
#: A level takes about this many steps at most for each of max_paths, or a few hard genotypes would
#: take longer than all the others.
_MOST_STEPS = 4096


class Paths(NamedTuple):
    """Room for one genotype's paths. All orders share one row if they need not be kept."""

    orders: np.ndarray  # (max_paths or 1, n) int32
    lengths: np.ndarray  # (max_paths,)
    log_weights: np.ndarray  # (max_paths,)


@inner_kernel
def estimate(local: Local, out: Paths, paths: int) -> tuple[int, int, bool]:
    """Draw weighted paths. Return how many count, how many were drawn, and whether they pair up.

    Level 0 draws from a quickly taught proposal, and level 1 from a better and flatter one. From
    level 2 on paths are annealed, with twice the moves each time. Only the last level counts.
    """
    max_paths, n, none = len(out.log_weights), len(local.effects), int64(0)
    lessons, slack = (
        1 + (paths >= 64) + min(paths // 512, 8),
        min(max(local.pulls.shape[1] / 16, 1.0), 2.4),
    )
    most_moves, last = n * (max_paths // _PATHS_PER_SWEEP), max_paths == paths
    level = moves = drawn = none
    while True:
        if level < 2:
            _teach(local, out.orders[0], level, lessons * (1 + 3 * level))
        if 0 < level < 3:
            flatten(local)
        last = last or (level > 0 and max(2 * moves, 2 * n) > most_moves)
        aim = min(max(_CHEAP_STEPS / max(moves * n, 1), _LEAST_AIM, 32 / paths), 1.0)
        stop, most = 2 * int(aim * paths / 2), 2 * int(aim * max_paths / 2)
        affordable = _MOST_STEPS * max_paths // max(moves * n, 1)
        most, last = max(stop, min(most, 2 * (affordable // 2))), last or affordable < 2 * stop
        count = _extend(local, out, none, min(stop, _TRIAL_PATHS[min(level, 2)]), moves)
        if last or _variance(out, count) <= slack * _VARIANCES[min(level, 2)]:
            while True:
                count = _extend(local, out, count, stop, moves)
                _, size, error = summarise(out.log_weights[:count], not moves)
                if slack * size < _LEAST_SHARE * count and not last:
                    break
                if (size >= aim * paths / 2 and (error < _MOST_ERROR or not moves)) or stop == most:
                    return count, drawn + count, not moves
                stop = min(count + 2 * (count // 8 + 1), most)
        level, drawn = level + 1, drawn + count
        moves = max(2 * moves, 2 * n) * (level > 1)


@inner_kernel
def summarise(log_weights: np.ndarray, paired: bool) -> tuple[float, float, float]:
    """Return the log of the mean weight, the ESS, and the standard error of that log."""
    largest = -np.inf
    for log_weight in log_weights:
        largest = max(largest, log_weight)
    total = squares = pair_squares = 0.0
    for p in range(0, len(log_weights), 2):
        first, second = math.exp(log_weights[p] - largest), math.exp(log_weights[p + 1] - largest)
        total += first + second
        squares += first**2 + second**2
        pair_squares += (first + second) ** 2
    free = len(log_weights) / (1 + paired)
    spread = free * (pair_squares if paired else squares) / total**2 - 1
    error, size = math.sqrt(max(spread, 0.0) / (free - 1)), total**2 / squares
    # Few and uneven weights understate their own variance, since the largest are yet to come.
    error *= 1 + 2.5 * max(1 - size / len(log_weights), 0.0) / math.sqrt(size)
    return largest + math.log(total / len(log_weights)), size, error


@inner_kernel
def _variance(out: Paths, count: int) -> float:
    total = squares = 0.0
    for p in range(count):
        total += out.log_weights[p] - out.log_weights[0]
        squares += (out.log_weights[p] - out.log_weights[0]) ** 2
    return (squares - total**2 / count) / (count - 1)


@inner_kernel
def _teach(local: Local, order: np.ndarray, first: int, last: int) -> None:
    """Fit the proposal to these sweeps of a chain over the known events. Sweep 0 sets the pulls."""
    k = local.pulls.shape[1]
    length, place = draw(local, order, first < 0)[0], 0
    for t in range(length):
        if order[t] < k:
            order[place] = order[t]
            place += 1
    for sweep in range(first, last + 1):
        for event in range(k):
            reinsert(local, order, k, event, 1.0)
            if sweep:
                learn(local, event, 1 / (sweep + first))
        if not sweep:
            set_pulls(local, order)


@inner_kernel
def _extend(local: Local, out: Paths, start: int, stop: int, moves: int) -> int:
    """Draw these paths, each annealed from the proposal to the model in so many moves."""
    n = len(local.effects)
    for p in range(start, stop):
        order = out.orders[p % len(out.orders)]
        length, log_weight = draw(local, order, p % 2 == 1 and not moves)
        total = share = 0.0
        for move in range(moves):
            before, share = share, ((move + 1) / (moves + 1)) ** 1.5
            total += (share - before) * log_weight
            length, change = reinsert(local, order, length, (p + move) % n, share)
            log_weight += change
        out.lengths[p], out.log_weights[p] = length, total + (1 - share) * log_weight
    return stop
