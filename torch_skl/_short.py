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
from torch_skl._slope import SlopeLimit
from torch_skl._tracing import below_autograd, eager_apply, is_plain_eager, leaky_relu

_MOST_ENTRIES = 4096  # beyond this, `dot` rounds more than `sum`
_PLAIN = (Tensor, nn.Parameter)


def short_divergence(
    q: Tensor, p: Tensor, delta: float, reduction: str, validate: bool
) -> Tensor | None:
    """The reduced loss, or None if these arguments need the general path."""
    if not (
        is_plain_eager()
        and 0 < delta <= DynamicShift.MILD_DELTA
        and reduction in ("sum", "mean", "batchmean")
        and type(q) in _PLAIN
        and type(p) in _PLAIN
    ):
        return None
    try:
        shape = q.shape
        if shape != p.shape:
            return None
    except RuntimeError:  # nested tensors have none
        return None
    dtype = q.dtype
    if not (
        shape.numel() <= _MOST_ENTRIES
        and dtype is p.dtype
        and dtype in LOWEST_LOG
        and q.layout is p.layout is torch.strided
        # Values are read below, which waits for any device but the CPU.
        and ((q.is_cpu and p.is_cpu) or (validate and q.is_cuda and p.is_cuda))
    ):
        return None

    lowest = LOWEST_LOG[dtype]
    with below_autograd():
        shifted_q = torch.threshold_(leaky_relu(q, -delta), 0.0, MACHINE_EPS[dtype])
        shifted_p = p.addcmul(shifted_q.sub(q), p.sign())
        slope = shifted_p.div(shifted_q)
        log_ratio = torch.threshold_(slope.log(), lowest, lowest)
        is_vector = len(shape) == 1
        loss = log_ratio.dot(shifted_p) if is_vector else log_ratio.mul_(shifted_p).sum()
        if not math.isfinite(loss.item()):  # as for every bad target, and a slope that overflows
            return None
        # Logarithms are never positive, and these are the quickest signs of a positive entry.
        if validate and (q.dot(p) if is_vector else q.sum()).item() <= 0:
            _values.warn_if_log_probabilities(q, q)
    loss = _short_kl(q, p, (loss, slope, delta))
    if reduction == "sum":
        return loss
    return loss / math.prod(shape if reduction == "mean" else shape[:1])


class ShortKL(torch.autograd.Function):
    """Gives a loss that is already computed its derivatives."""

    @staticmethod
    def forward(ctx: Any, q: Tensor, p: Tensor, computed: tuple[Tensor, Tensor, float]) -> Tensor:
        ctx.save_for_backward(q, p)
        loss, ctx.slope, ctx.delta = computed  # The slope is too small to be worth freeing early.
        return loss

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor | None, None]:
        if not ctx.needs_input_grad[1] and not torch.is_grad_enabled():
            return ctx.slope.neg() if _is_one(grad) else ctx.slope.mul(grad).neg_(), None, None
        q, p = ctx.saved_tensors
        shift = DynamicShift(ctx.delta, None, q.dtype, False)
        return *gradients(grad, q, p, shift, SlopeLimit(q.dtype, False)), None


def _is_one(grad: Tensor) -> bool:
    """Whether this is the gradient of `loss.backward()`. Reading it is quicker than a product."""
    try:
        return grad.is_cpu and grad.item() == 1
    except RuntimeError:  # a batch of gradients
        return False


_short_kl = eager_apply(ShortKL)
