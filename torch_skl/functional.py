"""The shifted KL divergence as a function, and the choice of a static shift."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.fx import Proxy
from torch.overrides import handle_torch_function

from torch_skl import _checks, _jagged, _sparse, _values
from torch_skl._divergence import divergence_from_logs, shifted_divergence
from torch_skl._shift import DynamicShift, Shift, ShiftFunction, StaticShift
from torch_skl._short import short_divergence
from torch_skl._slope import SlopeLimit
from torch_skl._tracing import has_values

_MARGIN = 1.1


class ShiftTooSmallError(ValueError):
    """Static mode met an entry at or below −ε, where the divergence is undefined.

    Attributes:
        required_eps: an `eps` that would do for this input: 1.1 times the depth of its lowest
            entry, as from `suggest_eps`, or the machine epsilon if that is 0.
    """

    def __init__(self, message: str, required_eps: float) -> None:
        super().__init__(message)
        self.required_eps = required_eps

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.required_eps), self.__dict__


def shifted_kl_div(
    input: Tensor,
    target: Tensor,
    mode: str = "dynamic",
    *,
    eps: float | Tensor | None = None,
    delta: float = 10.0,
    f: ShiftFunction | None = None,
    reduction: str = "sum",
    log_input: bool = False,
    log_target: bool = False,
    signed_target: bool = False,
    validate_args: bool = True,
) -> Tensor:
    """Σ (p + ε) log((p + ε) / (q + ε)) for the model's q in `input` and the data's p in `target`.

    See `ShiftedKLLoss` for the options.

    Example:
        >>> shifted_kl_div(torch.tensor([0.5, 0.5]), torch.tensor([0.9, 0.1]))
        tensor(0.3681)
    """
    if isinstance(input, Proxy):  # torch.fx records the call as one node, as it does F.kl_div
        options = {"eps": eps, "delta": delta, "f": f, "reduction": reduction}
        logs = {"log_input": log_input, "log_target": log_target}
        flags = {"signed_target": signed_target, "validate_args": validate_args}
        return handle_torch_function(
            shifted_kl_div, (input,), input, target, mode, **options, **logs, **flags
        )
    default_shift = mode == "dynamic" and eps is None and f is None
    if default_shift and not (log_input or log_target or signed_target):
        delta = _checks.as_number("delta", delta)
        loss = short_divergence(input, target, delta, reduction, validate_args)
        if loss is not None:
            return loss
    _checks.check_options(mode, eps, delta, f, reduction, log_target, signed_target)
    q, p, offsets, indices = input, target, None, None
    ready = _checks.are_ready(input, target)
    if ready:
        shape = input.shape
    else:
        _checks.check_types(input, target)
        if input.is_nested or target.is_nested:
            input, target, offsets = _jagged.unpack(input, target, eps)
        shape = _checks.broadcast_shape(input, target)
        target = target.to(input.device) if target.is_cpu else target
        everywhere = signed_target or isinstance(eps, Tensor)
        q, p, indices = _sparse.densify(input, target, shape, everywhere, log_target=log_target)
        q, p = _to_working_precision(q, p)
    validate = validate_args and has_values(q, p, eps)

    shift: Shift
    if eps is None:
        shift = DynamicShift(float(delta), f, input.dtype, validate)
    elif isinstance(eps, Tensor):
        _checks.check_eps_shape(eps, shape)
        if validate:
            _values.check_eps(eps)
        shift = StaticShift(eps.detach().to(q))
    else:
        shift = StaticShift(q.new_ones(()) * float(eps) if signed_target else float(eps))
    if validate:
        _values.check_target(p, signed=log_target or signed_target)
        if not log_input:
            _values.warn_if_log_probabilities(input, q)
    if not ready:
        q, p = torch.broadcast_tensors(q, p)
    if validate and signed_target and isinstance(shift, StaticShift):
        _raise_if_target_too_low(q.detach(), p.detach(), shift, log_input=log_input)

    summed = reduction != "none"
    if log_input:
        loss = divergence_from_logs(q, p, shift, log_target=log_target, summed=summed)
    else:
        p = p.exp() if log_target else p
        limit = SlopeLimit(input.dtype, warn=validate and q.requires_grad)
        loss = shifted_divergence(q, p, shift, limit, summed)
        # Outside the domain the loss is never finite, so the search is rarely needed.
        if validate and isinstance(shift, StaticShift):
            total = loss if summed else loss.detach().sum()
            if not math.isfinite(total.item()):
                _raise_if_input_too_low(input, q.detach(), p.detach(), shift)

    if reduction == "mean":
        loss = loss / math.prod(shape)
    elif reduction == "batchmean" and shape:
        loss = loss / (shape[0] if offsets is None else len(offsets) - 1)
    if ready:
        return loss
    if not _is_autocast(input):
        loss = loss.to(torch.promote_types(input.dtype, target.dtype))
    if not summed and indices is not None:
        loss = loss.new_zeros(shape).index_put(indices, loss)
    if not summed and offsets is not None:
        loss = torch.nested.nested_tensor_from_jagged(loss, offsets)
    return loss


def suggest_eps(
    input: Tensor, target: Tensor, margin: float = _MARGIN, *, signed_target: bool = False
) -> float:
    """A static `eps` for this input: `margin` · max(−q over p > 0), and at least 0.

    Both tensors hold probabilities. Training can reach lower values of q than the first
    input shows; a larger `margin` leaves room for that. With `signed_target`, the maximum is
    over every entry of both.

    Example:
        >>> round(suggest_eps(torch.tensor([1.3, -0.1, -0.2]), torch.tensor([0.9, 0.1, 0.0])), 6)
        0.11
    """
    if not 1 <= _checks.as_number("margin", margin) < math.inf:
        raise ValueError(f"margin must be finite and at least 1, not {margin}")
    _checks.check_types(input, target)
    if input.is_nested or target.is_nested:
        input, target, _ = _jagged.unpack(input, target)
    shape = _checks.broadcast_shape(input, target)
    target = target.to(input.device) if target.is_cpu else target
    q, p, _ = _sparse.densify(input.detach(), target.detach(), shape, signed_target)
    q, p = _to_working_precision(q, p)
    _values.check_target(p, signed=signed_target)
    if signed_target:
        _values.refuse_padding(p)
    depths = -q.minimum(p) if signed_target else torch.where(p > 0, -q, 0.0)
    deepest = depths.max().item() if depths.numel() else 0.0
    if not deepest < math.inf:
        raise ValueError("input contains NaN or -inf, which no shift can make up for")
    return float(margin) * max(0.0, deepest)


def _to_working_precision(q: Tensor, p: Tensor) -> tuple[Tensor, Tensor]:
    """At least float32, because half precision would round small shifts to 0."""
    dtype = torch.float64 if torch.float64 in (q.dtype, p.dtype) else torch.float32
    return q.to(dtype), p.to(dtype)


def _raise_if_target_too_low(q: Tensor, p: Tensor, shift: StaticShift, *, log_input: bool) -> None:
    if p.numel() == 0 or (p + shift.eps).min() > 0:
        return
    outside = (p < 0) & (p + shift.eps <= 0)
    if not outside.any():
        return
    _values.refuse_padding(p)
    lowest = (p if log_input else p.fmin(q)).min().item()
    required = -_MARGIN * lowest
    raise ShiftTooSmallError(
        f"the static shift is too small: target + eps <= 0 at {int(outside.sum())} of "
        f"{p.numel()} entries, and target goes down to {p.min().item():.6g}. "
        f"Use eps={required:.3g} or more",
        required,
    )


def _raise_if_input_too_low(input: Tensor, q: Tensor, p: Tensor, shift: StaticShift) -> None:
    active = shift.apply(q, p)[1] > 0
    outside = active & (q + shift.eps <= 0)
    if q.isnan().any() or not outside.any():
        return
    # A tensor filled with the new eps would bring the entries with p = 0 into play as well.
    lowest = (q if isinstance(shift.eps, Tensor) else q[active]).min().item()
    depth = -min(lowest, p.min().item())
    required = _MARGIN * depth if depth > 0 else torch.finfo(input.dtype).eps
    message = (
        f"the static shift is too small: input + eps <= 0 at {int(outside.sum())} of "
        f"{q.numel()} entries, and input goes down to {lowest:.6g}. "
        f"Use eps={required:.3g} or more"
    )
    if not (p < 0).any():
        message += ", or mode='dynamic'"
    if _values.looks_like_log_probabilities(input, q):
        message += f". Also, {_values.LOG_INPUT_HINT}"
    raise ShiftTooSmallError(message, required)


def _is_autocast(tensor: Tensor) -> bool:
    """Under autocast, torch's losses return float32."""
    device = tensor.device.type
    return device != "meta" and torch.is_autocast_enabled(device)
