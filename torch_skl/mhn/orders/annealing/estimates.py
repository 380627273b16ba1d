"""What a sampler returns."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor


class Estimates(NamedTuple):
    log_q: Tensor  # (n,)
    errors: Tensor  # (n,): the standard errors of log q
    sizes: Tensor  # (n,): the effective sample sizes
    counts: Tensor  # (n,): the paths behind each estimate
    #: The paths drawn in all, those of trials included.
    drawn: int
    pullback: Callable[[Tensor, bool], tuple[Tensor, Tensor | None]]
