"""The terms (p + ε) log((p + ε) / (q + ε)) and their derivatives at constant ε.

Tensors here are dense, and have one shape and one dtype, float32 or float64.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from torch_skl._shift import Shift

# `dot` saves an operation, which counts for short vectors; `sum` rounds less on long ones.
_SHORT = 4096
_LARGEST = {dtype: torch.finfo(dtype).max for dtype in (torch.float32, torch.float64)}


def is_transformed() -> bool:
    """Whether a compiler, a tracer or `torch.func` is running this code."""
    return (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or torch._C._is_tracing()
    )


def shifted_divergence(q: Tensor, p: Tensor, shift: Shift, *, summed: bool) -> Tensor:
    """The terms for probabilities q and p, or their sum."""
    if is_transformed() or forward_ad._current_level >= 0:
        # No one autograd Function suits all of these, and they can all digest plain operations.
        _, weight, log_ratio = _differentiable_parts(q, p, shift)
        terms = weight * log_ratio
        return terms.sum() if summed else terms
    return _shifted_kl(q, p, shift, summed)


def log_space_divergence(
    log_q: Tensor, target: Tensor, *, log_target: bool, summed: bool
) -> Tensor:
    """The unshifted terms p (log p − log q), which stay exact where q would underflow."""
    if not (is_transformed() or forward_ad._current_level >= 0 or target.requires_grad):
        return _log_space_kl(log_q, target, log_target, summed)
    p = target.exp() if log_target else target
    dropped = p == 0
    log_p = target if log_target else p.masked_fill(dropped, 1.0).log()
    zero_or_nan = log_q.detach().clamp(0.0, 0.0)
    terms = p * torch.where(dropped, zero_or_nan, log_p - log_q)
    return terms.sum() if summed else terms


class ShiftedKL(torch.autograd.Function):
    """The eager path, which works in place and has the derivatives in closed form."""

    @staticmethod
    def forward(ctx: Any, q: Tensor, p: Tensor, shift: Shift, summed: bool) -> Tensor:
        shifted_q, shifted_p = shift.apply(q, p)
        ratio = shifted_q.div_(shifted_p)
        ctx.save_for_backward(q, p, ratio)
        ctx.shift = shift
        log_ratio = _minus_log(ratio, q, p, shifted_p, shift)
        if summed and q.ndim == 1 and q.numel() <= _SHORT:
            return log_ratio.dot(shifted_p)
        terms = log_ratio.mul_(shifted_p)
        return terms.sum() if summed else terms

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None, None, None]:
        q, p, ratio = ctx.saved_tensors
        if not ctx.needs_input_grad[1] and not torch.is_grad_enabled():
            return grad.neg().div(ratio), None, None, None
        # The target's gradient and second derivatives need more than was worth saving.
        shifted_q, weight, log_ratio = _differentiable_parts(q, p, ctx.shift)
        grad_p = grad * (log_ratio + 1).masked_fill(weight == 0, 0.0)
        return -grad * weight / shifted_q, grad_p, None, None


class LogSpaceKL(torch.autograd.Function):
    """The eager path for a log input and a fixed target."""

    @staticmethod
    def forward(ctx: Any, log_q: Tensor, target: Tensor, log_target: bool, summed: bool) -> Tensor:
        p = target.exp() if log_target else target
        ctx.save_for_backward(p)
        # Masks of floats, since on the CPU those of booleans are several times slower.
        dropped = torch.eq(p, 0, out=torch.empty_like(p))
        log_p = target if log_target else p.add(dropped).log_()
        # A lower bound that keeps −inf, but not NaN, out of the dropped terms.
        bound = torch.threshold_(dropped, 0.0, -math.inf)
        log_p = log_p.maximum(bound) if log_target else log_p
        terms = log_p.sub_(torch.maximum(log_q, bound, out=bound)).mul_(p)
        return terms.sum() if summed else terms

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None]:
        return grad.neg().mul(*ctx.saved_tensors), None, None, None


# `Function.apply` only prepares for torch.func, which never gets here, and on small tensors
# that takes a tenth as long as all of `F.kl_div`.
_shifted_kl = super(torch.autograd.Function, ShiftedKL).apply
_log_space_kl = super(torch.autograd.Function, LogSpaceKL).apply


def _differentiable_parts(q: Tensor, p: Tensor, shift: Shift) -> tuple[Tensor, Tensor, Tensor]:
    """q + ε, p + ε and log((p + ε) / (q + ε)), with derivatives of any order at constant ε."""
    q_value, p_value = q.detach(), p.detach()
    shifted_q, shifted_p = shift.apply(q_value, p_value)
    log_ratio = _minus_log(shifted_q / shifted_p, q_value, p_value, shifted_p, shift)
    dropped = shifted_p == 0
    shifted_q, shifted_p = _attach(shifted_q, q), _attach(shifted_p, p)
    log_ratio = _attach(log_ratio, shifted_p.masked_fill(dropped, 1.0).log() - shifted_q.log())
    return shifted_q, shifted_p.masked_fill(dropped, 0.0), log_ratio


def _minus_log(ratio: Tensor, q: Tensor, p: Tensor, shifted_p: Tensor, shift: Shift) -> Tensor:
    """−log of `ratio` = (q + ε) / (p + ε), or a finite stand-in where p + ε = 0."""
    # This way up, the ratio survives a subnormal q. It overflows only where p + ε is next to
    # nothing, and then so is the term.
    log = ratio.clamp_max(_LARGEST[ratio.dtype]).log_()
    if shift.can_be_large:
        # The digits of q − p that the shift has rounded away matter when the ratio is near 1.
        excess = (q - p) / shifted_p
        near_one = excess.abs() < 0.5
        log = torch.where(near_one, excess.log1p_(), log)
    return log.neg_()


def _attach(value: Tensor, source: Tensor) -> Tensor:
    """`value`, with the derivatives of `source`."""
    return value + (source - source.detach())
