"""The terms (p + ε) log((p + ε) / (q + ε)) and their derivatives at constant ε.

Tensors here are dense, and have one shape and one dtype, float32 or float64.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torch_skl._shift import MACHINE_EPS, DynamicShift, Shift, StaticShift
from torch_skl._slope import SlopeLimit
from torch_skl._tracing import eager_apply, needs_plain_operations

# Entries for each thread at a time, so that the intermediate results stay in the CPU's cache.
_BLOCK = 2**17
LOWEST_LOG = {dtype: -math.log(torch.finfo(dtype).max) for dtype in (torch.float32, torch.float64)}


def shifted_divergence(
    q: Tensor, p: Tensor, shift: Shift, limit: SlopeLimit, summed: bool
) -> Tensor:
    """The terms for probabilities q and p, or their sum."""
    if needs_plain_operations():
        _, weight, log_ratio = _differentiable_parts(q, p, shift, limit)
        terms = weight * log_ratio
        return terms.sum() if summed else terms
    return _shifted_kl(q, p, shift, limit, summed)


def divergence_from_logs(
    log_q: Tensor, target: Tensor, shift: Shift, *, log_target: bool, summed: bool
) -> Tensor:
    """A log input has no negative q, so only a static shift applies."""
    if isinstance(shift, DynamicShift) or (not isinstance(shift.eps, Tensor) and shift.eps == 0):
        return _log_space_divergence(log_q, target, log_target=log_target, summed=summed)
    p = target.exp() if log_target else target
    limit = SlopeLimit(log_q.dtype, warn=False)
    if not isinstance(shift.eps, Tensor):
        return shifted_divergence(log_q.exp(), p, shift, limit, summed)
    # Each branch gets harmless values where it is not selected, or its gradient could be NaN.
    plain = shift.eps == 0
    unshifted = log_q.where(plain, 0.0), target.where(plain, 0.0)
    terms = torch.where(
        plain,
        _log_space_divergence(*unshifted, log_target=log_target, summed=False),
        shifted_divergence(log_q.where(~plain, 0.0).exp(), p, shift, limit, summed=False),
    )
    return terms.sum() if summed else terms


def _log_space_divergence(
    log_q: Tensor, target: Tensor, *, log_target: bool, summed: bool
) -> Tensor:
    """The unshifted terms p (log p − log q), which stay exact where q would underflow."""
    if not (needs_plain_operations() or target.requires_grad):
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
    def forward(
        ctx: Any, q: Tensor, p: Tensor, shift: Shift, limit: SlopeLimit, summed: bool
    ) -> Tensor:
        if q.numel() > _BLOCK and q.is_cpu and getattr(shift, "f", None) is None:
            result, inverse_slope = _terms_in_blocks(q, p, shift, limit, summed)
        else:
            result, inverse_slope = _terms(q, p, shift, limit, summed)
        ctx.save_for_backward(q, p, inverse_slope)
        ctx.shift = shift
        ctx.limit = limit
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        q, p, inverse_slope = ctx.saved_tensors
        if not ctx.needs_input_grad[1] and not torch.is_grad_enabled():
            by_q = grad.div(inverse_slope).neg_() if grad.ndim else grad.neg().div(inverse_slope)
            return by_q, None, None, None, None
        return *gradients(grad, q, p, ctx.shift, ctx.limit), None, None, None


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


_shifted_kl = eager_apply(ShiftedKL)
_log_space_kl = eager_apply(LogSpaceKL)


def gradients(
    grad: Tensor, q: Tensor, p: Tensor, shift: Shift, limit: SlopeLimit
) -> tuple[Tensor, Tensor]:
    """Both gradients, differentiable in turn, which takes more than is worth saving."""
    shifted_q, weight, log_ratio = _differentiable_parts(q, p, shift, limit)
    return -grad * weight / shifted_q, grad * (log_ratio + 1).masked_fill(weight == 0, 0.0)


def _terms(
    q: Tensor, p: Tensor, shift: Shift, limit: SlopeLimit, summed: bool
) -> tuple[Tensor, Tensor]:
    """The terms or their sum, and the limited (q + ε) / (p + ε)."""
    shifted_q, shifted_p = shift.apply(q, p, eager=True)
    ratio = shifted_q.div_(shifted_p)
    terms = _minus_log(ratio, q, p, shifted_p, shift, eager=True).mul_(shifted_p)
    return terms.sum() if summed else terms, limit.limit_(ratio)


def _terms_in_blocks(
    q: Tensor, p: Tensor, shift: Shift, limit: SlopeLimit, summed: bool
) -> tuple[Tensor, Tensor]:
    """As `_terms`, in slices of the longest dimension."""
    length = max(q.shape)
    dim = q.shape.index(length)
    step = max(1, length * _BLOCK * torch.get_num_threads() // q.numel())
    inverse_slope = torch.empty_like(q)
    result = q.new_empty(math.ceil(length / step)) if summed else torch.empty_like(q)
    for number, start in enumerate(range(0, length, step)):
        block = (slice(None),) * dim + (slice(start, start + step),)
        part = shift
        if isinstance(shift, StaticShift) and isinstance(shift.eps, Tensor):
            part = StaticShift(shift.eps.expand_as(q)[block])
        place = number if summed else block
        result[place], inverse_slope[block] = _terms(q[block], p[block], part, limit, summed)
    return result.sum() if summed else result, inverse_slope


def _differentiable_parts(
    q: Tensor, p: Tensor, shift: Shift, limit: SlopeLimit
) -> tuple[Tensor, Tensor, Tensor]:
    """q + ε, p + ε and log((p + ε) / (q + ε)), with derivatives of any order at constant ε."""
    q_value, p_value = q.detach(), p.detach()
    shifted_q, shifted_p = shift.apply(q_value, p_value)
    ratio = shifted_q / shifted_p
    log_ratio = _minus_log(ratio, q_value, p_value, shifted_p, shift)
    shifted_q = limit.raise_input(shifted_q, shifted_p, ratio)
    dropped = shifted_p == 0
    shifted_q, shifted_p = _attach(shifted_q, q), _attach(shifted_p, p)
    log_ratio = _attach(log_ratio, shifted_p.masked_fill(dropped, 1.0).log() - shifted_q.log())
    return shifted_q, shifted_p.masked_fill(dropped, 0.0), log_ratio


def _minus_log(
    ratio: Tensor, q: Tensor, p: Tensor, shifted_p: Tensor, shift: Shift, *, eager: bool = False
) -> Tensor:
    """−log of `ratio` = (q + ε) / (p + ε), or a finite stand-in where p + ε = 0."""
    # This way up, the ratio survives a subnormal q. It overflows only where p + ε is next to
    # nothing, and then so is the term.
    log = ratio.log().neg_()
    lowest = LOWEST_LOG[ratio.dtype]
    # The two are the same. The first is quicker, but ONNX lacks it.
    log = torch.threshold_(log, lowest, lowest) if eager else log.clamp_min_(lowest)
    if shift.can_be_large:
        # Near 1, the ratio has lost digits of q − p to the shift, and the logarithm has slope 1.
        # Elsewhere they do not matter, and the bound keeps the correction as small as rounding.
        lost = ((q - p) / shifted_p).sub_(ratio - 1).nan_to_num_()
        bound = 2 * MACHINE_EPS[ratio.dtype]
        log.sub_(lost.clamp_min_(-bound).clamp_max_(bound))
    return log


def _attach(value: Tensor, source: Tensor) -> Tensor:
    """`value`, with the derivatives of `source`."""
    return value + (source - source.detach())
