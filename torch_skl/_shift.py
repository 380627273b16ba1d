"""The rules that choose ε. Each maps q and p to q + ε and p + ε.

The results are values only: the rules are given tensors without a gradient, because ε is a
constant to autograd. Where p + ε = 0 the term is dropped, and q + ε is just some positive
number, or NaN if q is.
"""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

ShiftFunction = Callable[[Tensor], Tensor | float]

MACHINE_EPS = {dtype: torch.finfo(dtype).eps for dtype in (torch.float32, torch.float64)}


class StaticShift:
    """ε = `eps` where p > 0 for a number, and entry by entry for a tensor."""

    can_be_large = True  # whether ε can dwarf p and q, so that the logarithm needs extra care

    def __init__(self, eps: float | Tensor) -> None:
        self.eps = eps

    def apply(self, q: Tensor, p: Tensor, *, eager: bool = False) -> tuple[Tensor, Tensor]:
        # Where p + ε < 0, q + ε is left positive, so that the term is NaN.
        if isinstance(self.eps, Tensor):
            shifted_p = p + self.eps
            active = shifted_p.sign().relu_()
        else:
            active = p.sign().relu_()
            shifted_p = torch.add(p, active, alpha=self.eps)
        # Unlike `where`, `lerp` keeps a NaN in an entry that it does not select.
        return torch.lerp(q.new_ones(()), q + self.eps, active), shifted_p


class DynamicShift:
    """ε = |q| + f(|q|) where p > 0 and q < 0, with a floor in place of a q + ε of 0.

    The floor is the machine epsilon of the input's `dtype`, so that the gradient there,
    −(1 + p / floor), fits that dtype.
    """

    MILD_DELTA = 10.0  # up to here, the shift costs the logarithm a digit at most

    def __init__(
        self, delta: float, f: ShiftFunction | None, dtype: torch.dtype, validate: bool
    ) -> None:
        self.delta, self.f, self.validate = delta, f, validate
        self.floor = torch.finfo(dtype).eps
        self.can_be_large = f is not None or delta > self.MILD_DELTA

    def apply(self, q: Tensor, p: Tensor, *, eager: bool = False) -> tuple[Tensor, Tensor]:
        # q + ε is f(|q|) itself: forming the sum would cancel. ε follows from it, and does not.
        if self.f is not None:
            shifted_q = self._apply_f(self.f, q, p)
        elif eager:
            shifted_q = torch.threshold_(F.leaky_relu(q, -self.delta), 0.0, self.floor)
        else:  # the same in operations that ONNX has
            shifted_q = torch.where(q < 0, -self.delta * q, q)
            shifted_q = shifted_q.masked_fill(shifted_q == 0, self.floor)
        return shifted_q, p.addcmul(shifted_q.sub(q), p.sign())

    def _apply_f(self, f: ShiftFunction, q: Tensor, p: Tensor) -> Tensor:
        values = f(q.abs())
        if isinstance(values, Tensor):
            if values.ndim and values.shape != q.shape:
                raise ValueError(
                    f"f must work entry by entry, but it turned shape {tuple(q.shape)} "
                    f"into {tuple(values.shape)}"
                )
            values = values.detach().to(q)
        elif not isinstance(values, float | int):
            raise TypeError(f"f must return a tensor or a number, not {type(values).__name__}")
        needed = (q < 0) & (p > 0) & q.isfinite()
        shifted_q = torch.where(needed, values, q.abs())
        if self.validate:
            wrong = needed & ~((shifted_q >= 0) & shifted_q.isfinite())
            if wrong.any():
                raise ValueError(
                    "f must return finite, non-negative values, but "
                    f"f({-q[wrong][0].item():.6g}) = {shifted_q[wrong][0].item():.6g}"
                )
        shifted_q = shifted_q.masked_fill(shifted_q < 0, torch.nan)
        return shifted_q.masked_fill(shifted_q == 0, self.floor)


Shift = StaticShift | DynamicShift
