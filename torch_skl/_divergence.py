"""The terms (p + ε) log((p + ε) / (q + ε)) and their derivatives at constant ε.

Tensors here are dense, and have one shape and one dtype, float32 or float64.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from torch_skl._shift import Shift


def is_transformed() -> bool:
    """Whether a compiler, a tracer or `torch.func` is running this code."""
    return (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or torch._C._is_tracing()
    )


def shifted_divergence(q: Tensor, p: Tensor, shift: Shift, *, summed: bool) -> Tensor:
    """The terms for probabilities q and p, or their sum."""
    if is_transformed() or unpack_dual(q).tangent is not None or unpack_dual(p).tangent is not None:
        # No one autograd Function suits all of these, and they can all digest plain operations.
        terms = _plain_terms(q, p, shift)
        return terms.sum() if summed else terms
    return ShiftedKL.apply(q, p, shift, summed)


def log_space_terms(log_q: Tensor, target: Tensor, *, log_target: bool) -> Tensor:
    """The unshifted terms p (log p − log q), which stay exact where q would underflow."""
    p = target.exp() if log_target else target
    dropped = p == 0
    log_p = target if log_target else p.masked_fill(dropped, 1.0).log()
    zero_or_nan = log_q.detach().clamp(0.0, 0.0)
    return p * torch.where(dropped, zero_or_nan, log_p - log_q)


class ShiftedKL(torch.autograd.Function):
    """The eager path, which works in place and has the derivatives in closed form."""

    @staticmethod
    def forward(ctx: Any, q: Tensor, p: Tensor, shift: Shift, summed: bool) -> Tensor:
        shifted_q, shifted_p = shift.apply(q, p)
        ctx.save_for_backward(q, p, shifted_q, shifted_p)
        ctx.shift = shift
        terms = _log_ratio(q, p, shifted_q, shifted_p, shift).mul_(shifted_p)
        return terms.sum() if summed else terms

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None, None, None]:
        q, p, shifted_q, shifted_p = ctx.saved_tensors
        grad_q = grad_p = None
        if ctx.needs_input_grad[1]:
            log_ratio = _differentiable_log_ratio(q, p, shifted_q, shifted_p, ctx.shift)
            grad_p = grad * (log_ratio + 1).masked_fill(shifted_p == 0, 0.0)
        if ctx.needs_input_grad[0]:
            if torch.is_grad_enabled():  # a second derivative will follow
                shifted_q, shifted_p = _attach(shifted_q, q), _attach_weight(shifted_p, p)
            grad_q = (shifted_p * grad.neg()).div_(shifted_q)
        return grad_q, grad_p, None, None


def _plain_terms(q: Tensor, p: Tensor, shift: Shift) -> Tensor:
    shifted_q, shifted_p = shift.apply(q.detach(), p.detach())
    log_ratio = _differentiable_log_ratio(q, p, shifted_q, shifted_p, shift)
    return _attach_weight(shifted_p, p) * log_ratio


def _log_ratio(q: Tensor, p: Tensor, shifted_q: Tensor, shifted_p: Tensor, shift: Shift) -> Tensor:
    """The value of log((p + ε) / (q + ε)), or a finite stand-in where p + ε = 0."""
    # Upside down, the ratio survives a subnormal q. It overflows only where p + ε is next to
    # nothing, and so is the term.
    log_ratio = (shifted_q / shifted_p).clamp_max_(torch.finfo(q.dtype).max).log_()
    if shift.can_be_large:
        # The digits of q − p that the shift has rounded away matter when the ratio is near 1.
        excess = (q - p).div_(shifted_p)
        log_ratio = torch.where(excess.abs() < 0.5, excess.log1p(), log_ratio)
    return log_ratio.neg_()


def _differentiable_log_ratio(
    q: Tensor, p: Tensor, shifted_q: Tensor, shifted_p: Tensor, shift: Shift
) -> Tensor:
    value = _log_ratio(q.detach(), p.detach(), shifted_q, shifted_p, shift)
    safe_p = _attach(shifted_p, p).masked_fill(shifted_p == 0, 1.0)
    return _attach(value, safe_p.log() - _attach(shifted_q, q).log())


def _attach(value: Tensor, source: Tensor) -> Tensor:
    """`value`, with the derivatives of `source`."""
    return value + (source - source.detach())


def _attach_weight(shifted_p: Tensor, p: Tensor) -> Tensor:
    """p + ε with the derivatives of p, except in dropped terms, which have none."""
    return _attach(shifted_p, p).masked_fill(shifted_p == 0, 0.0)
