"""The default shift on small tensors, where each Python call costs as much as the arithmetic.

This is `DynamicShift` and `ShiftedKL.forward` written out flat. Whatever is unusual, or wrong,
is left to the general path.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn

from torch_skl import _values
from torch_skl._divergence import LOWEST_LOG, gradients
from torch_skl._shift import MACHINE_EPS, DynamicShift
from torch_skl._tracing import (
    below_autograd,
    eager_apply,
    has_values,
    leaky_relu,
    needs_plain_operations,
)

_MOST_ENTRIES = 4096  # beyond this, `dot` rounds more than `sum`
_PLAIN = (Tensor, nn.Parameter)


def short_divergence(
    q: Tensor, p: Tensor, delta: float, reduction: str, validate: bool
) -> Tensor | None:
    """The reduced loss, or None if these arguments need the general path."""
    if needs_plain_operations() or type(q) not in _PLAIN or type(p) not in _PLAIN:
        return None
    try:
        shape = q.shape
        if shape != p.shape:
            return None
    except RuntimeError:  # nested tensors have none
        return None
    if not (
        shape.numel() <= _MOST_ENTRIES
        and q.dtype is p.dtype in LOWEST_LOG
        and q.layout is p.layout is torch.strided
        and q.is_cpu is p.is_cpu
        and type(delta) is float
        and 0 < delta <= DynamicShift.MILD_DELTA
        and reduction in ("sum", "mean", "batchmean")
    ):
        return None
    loss = _short_kl(q, p, delta)
    if validate and has_values(q, p):
        if not math.isfinite(loss.item()):  # as it is for every bad target
            _values.check_target(p, signed=False)
        _values.warn_if_log_probabilities(q, q)
    if reduction == "sum":
        return loss
    return loss / math.prod(shape if reduction == "mean" else shape[:1])


class ShortKL(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, q: Tensor, p: Tensor, delta: float) -> Tensor:
        dtype = q.dtype
        lowest = LOWEST_LOG[dtype]
        with below_autograd():
            shifted_q = torch.threshold_(leaky_relu(q, -delta), 0.0, MACHINE_EPS[dtype])
            shifted_p = p.addcmul(shifted_q.sub(q), p.sign())
            ratio = shifted_q.div_(shifted_p)
            log_ratio = torch.threshold_(ratio.log().neg_(), lowest, lowest)
            loss = log_ratio.dot(shifted_p) if q.ndim == 1 else log_ratio.mul_(shifted_p).sum()
            ratio.neg_()
        ctx.save_for_backward(q, p)
        ctx.inverse_slope, ctx.delta = ratio, delta  # Too small to be worth freeing early.
        return loss

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor | None, None]:
        if not ctx.needs_input_grad[1] and not torch.is_grad_enabled():
            return grad.div(ctx.inverse_slope), None, None
        q, p = ctx.saved_tensors
        return *gradients(grad, q, p, DynamicShift(ctx.delta, None, q.dtype, False)), None


_short_kl = eager_apply(ShortKL)
