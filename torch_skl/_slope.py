"""Keeps the gradient finite where q + ε is next to nothing, as when a softmax underflows."""

import warnings

import torch
from torch import Tensor

_SINGLE = torch.finfo(torch.float32)
_DOUBLE = torch.finfo(torch.float64)
_HALF = torch.finfo(torch.float16)


class SlopeLimit:
    """A slope (p + ε) / (q + ε) that the input's dtype cannot hold becomes a quarter of its range.

    float16 is only warned of. Its gradients overflow at ordinary sizes, where a later mean may
    still shrink them, and a `GradScaler` must see those that remain.
    """

    def __init__(self, dtype: torch.dtype, warn: bool) -> None:
        self.dtype = dtype
        self.warn = warn
        limits = _DOUBLE if dtype == torch.float64 else _SINGLE
        #: The inverse slopes up to this one are replaced. The margin is bfloat16's.
        self.too_small = 1.01 / limits.max
        self.stand_in = limits.tiny

    def limit_(self, inverse_slope: Tensor) -> Tensor:
        """Limit (q + ε) / (p + ε) in place."""
        if self.warn and inverse_slope.numel():
            lowest = inverse_slope.min().item()
            if lowest > (1 / _HALF.max if self.dtype == torch.float16 else self.too_small):
                return inverse_slope
            if lowest > 0:  # Otherwise the loss is not finite either.
                self._warn()
        return torch.threshold_(inverse_slope, self.too_small, self.stand_in)

    def raise_input(self, shifted_q: Tensor, shifted_p: Tensor, inverse_slope: Tensor) -> Tensor:
        """Return a q + ε that gives the limited slope."""
        return torch.where(inverse_slope <= self.too_small, shifted_p * self.stand_in, shifted_q)

    def _warn(self) -> None:
        outcome = "may be infinite" if self.dtype == torch.float16 else "is capped"
        warnings.warn(
            f"input is so close to 0 at some entries that the gradient there does not fit "
            f"{self.dtype}, and {outcome}. If input is a softmax, pass log_softmax and "
            "log_input=True, which is exact",
            stacklevel=2,
        )
