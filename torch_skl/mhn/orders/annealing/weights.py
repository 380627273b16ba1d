"""What a set of importance weights says: their mean, and how far it can be trusted."""

import math
from typing import NamedTuple

from torch_skl.mhn.compiled.arrays import Floats
from torch_skl.mhn.compiled.kernels import inner_kernel


class Summary(NamedTuple):
    log_mean: float
    #: The standard error of that log.
    error: float
    effective_size: float


@inner_kernel
def summarise(log_weights: Floats, count: int, paired: bool) -> Summary:
    """Summarise the first ``count`` weights. If they are paired, only pairs are independent."""
    largest = -math.inf
    for path in range(count):
        largest = max(largest, log_weights[path])
    total = squares = pair_squares = 0.0
    for path in range(0, count, 2):
        first = math.exp(log_weights[path] - largest)
        second = math.exp(log_weights[path + 1] - largest)
        total += first + second
        squares += first * first + second * second
        pair_squares += (first + second) * (first + second)

    independent = count / 2 if paired else count / 1
    relative_variance = independent * (pair_squares if paired else squares) / (total * total) - 1
    error = math.sqrt(max(relative_variance, 0.0) / (independent - 1))
    size = total * total / squares
    # Few and uneven weights understate their own variance, since the largest are yet to come.
    error *= 1 + 2.5 * max(1 - size / count, 0.0) / math.sqrt(size)
    return Summary(largest + math.log(total / count), error, size)


@inner_kernel
def log_variance(log_weights: Floats, count: int) -> float:
    """Return the variance of the first ``count`` log weights."""
    total = squares = 0.0
    for path in range(count):
        deviation = log_weights[path] - log_weights[0]
        total += deviation
        squares += deviation * deviation
    return (squares - total * total / count) / (count - 1)
