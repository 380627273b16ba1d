"""The shifted KL divergence as a function and as a module."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.fx import Proxy
from torch.overrides import handle_torch_function

from torch_skl import _checks, _sparse
from torch_skl._divergence import log_space_divergence, shifted_divergence
from torch_skl._shift import DynamicShift, Shift, ShiftFunction, StaticShift

_MARGIN = 1.1


class ShiftTooSmallError(ValueError):
    """Static mode met an entry with q + ε ≤ 0, where the divergence is undefined.

    Attributes:
        required_eps: an `eps` that would do for this input: 1.1 times the largest −q, as
            from `suggest_eps`, or the machine epsilon if that is 0.
    """

    def __init__(self, message: str, required_eps: float) -> None:
        super().__init__(message)
        self.required_eps = required_eps

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.required_eps), self.__dict__


class ShiftedKLLoss(nn.Module):
    """The shifted Kullback-Leibler divergence of a target p from an input q.

    Each term is (p + ε) log((p + ε) / (q + ε)), and 0 where p + ε = 0, so q may have
    negative entries. ε is a constant to autograd: ∂/∂q = −(p + ε) / (q + ε).

    Args:
        mode: `"dynamic"` sets ε = |q| + f(|q|) where p > 0 and q < 0, and is plain KL where
            q > 0. At q = 0 < p, ε is the machine epsilon of the input's dtype. `"static"`
            uses `eps`: a fixed objective, as L-BFGS needs.
        eps: the static shift. A number applies where p > 0. A tensor applies entry by entry,
            and is kept as a buffer.
        delta: the dynamic mode's f(x) = `delta` · x.
        f: another non-negative f, applied entry by entry to a tensor.
        reduction: `"sum"`, `"batchmean"` (the sum over the size of the first dimension),
            `"mean"` (over all entries) or `"none"`.
        log_input: the input holds log q, as for `nn.KLDivLoss`.
        log_target: the target holds log p.
        validate_args: check the values, which waits for the device. Unchecked, a static
            shift that is too small gives NaN or inf.

    Shape:
        Input and target broadcast against each other; the target may be sparse. The result is
        a scalar, or has the broadcast shape for `reduction="none"`.

    Raises:
        ShiftTooSmallError: in static mode, if q + ε ≤ 0 where p + ε > 0.

    Example:
        >>> q = torch.tensor([0.7, 0.31, -0.01], requires_grad=True)
        >>> p = torch.tensor([0.6, 0.3, 0.1])
        >>> loss = ShiftedKLLoss()(q, p)
        >>> loss.backward()
        >>> round(loss.item(), 4), q.grad
        (0.0535, tensor([-0.8571, -0.9677, -2.1000]))
    """

    eps: float | Tensor | None

    def __init__(
        self,
        mode: str = "dynamic",
        *,
        eps: float | Tensor | None = None,
        delta: float = 10.0,
        f: ShiftFunction | None = None,
        reduction: str = "sum",
        log_input: bool = False,
        log_target: bool = False,
        validate_args: bool = True,
    ) -> None:
        super().__init__()
        _checks.check_options(mode, eps, delta, f, reduction)
        if isinstance(eps, Tensor):
            if validate_args and _checks.has_values(eps):
                _checks.check_eps_values(eps)
            # A copy, since `load_state_dict` writes into it.
            self.register_buffer("eps", eps.detach().clone())
        else:
            self.eps = None if eps is None else float(eps)
        self.mode = mode
        self.delta = float(delta)
        self.f = f
        self.reduction = reduction
        self.log_input = log_input
        self.log_target = log_target
        self.validate_args = validate_args

    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        return shifted_kl_div(
            input,
            target,
            self.mode,
            eps=self.eps,
            delta=self.delta,
            f=self.f,
            reduction=self.reduction,
            log_input=self.log_input,
            log_target=self.log_target,
            validate_args=self.validate_args,
        )

    def extra_repr(self) -> str:
        if isinstance(self.eps, Tensor):
            shift = f"eps=<tensor of shape {tuple(self.eps.shape)}>"
        elif self.eps is not None:
            shift = f"eps={self.eps}"
        elif self.f is not None:
            shift = f"f={getattr(self.f, '__name__', type(self.f).__name__)}"
        else:
            shift = f"delta={self.delta}"
        parts = [f"mode={self.mode!r}", shift, f"reduction={self.reduction!r}"]
        parts += [f"{name}=True" for name in ("log_input", "log_target") if getattr(self, name)]
        return ", ".join(parts if self.validate_args else [*parts, "validate_args=False"])

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "ShiftedKLLoss":
        """Follow `.to()`, but keep the dtype of `eps` if float16 would lose the shift."""
        before = self.eps
        super()._apply(fn, recurse)
        after = self.eps
        if (
            isinstance(before, Tensor)
            and isinstance(after, Tensor)
            and after.dtype == torch.float16
            and not after.is_meta
            and not before.is_meta
            and ((before > 0) & (before < torch.finfo(torch.float16).tiny)).any()
        ):
            self.eps = before.to(after.device)
        return self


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
        flags = {"log_input": log_input, "log_target": log_target, "validate_args": validate_args}
        return handle_torch_function(
            shifted_kl_div, (input,), input, target, mode, **options, **flags
        )
    _checks.check_options(mode, eps, delta, f, reduction)
    shape = _checks.check_tensors(input, target)
    validate = validate_args and _checks.has_values(input)
    q, p, indices = input, target, None
    if target.layout != torch.strided:
        q, p, indices = _sparse.densify(input, target, shape, eps=eps, log_target=log_target)
    dtype = q.dtype
    converted = dtype != p.dtype or dtype.itemsize < 4
    if converted:
        q, p = _to_working_precision(q, p)

    shift: Shift
    if eps is None:
        shift = DynamicShift(float(delta), f, dtype, validate)
    elif isinstance(eps, Tensor):
        _checks.check_eps_shape(eps, shape)
        if validate:
            _checks.check_eps_values(eps)
        shift = StaticShift(eps.detach().to(q))
    else:
        shift = StaticShift(float(eps))
    if validate:
        _checks.check_target_values(p, log_target=log_target)
        if not log_input:
            _checks.warn_if_log_probabilities(input, q)
    if q.shape != p.shape:
        q, p = torch.broadcast_tensors(q, p)

    summed = reduction != "none"
    if log_input:
        loss = _divergence_from_logs(q, p, shift, log_target=log_target, summed=summed)
    else:
        p = p.exp() if log_target else p
        loss = shifted_divergence(q, p, shift, summed=summed)
        # Outside the domain the loss is never finite, so the search is rarely needed.
        if validate and isinstance(shift, StaticShift) and not loss.detach().sum().isfinite():
            _raise_if_too_small(input, q.detach(), p.detach(), shift)

    if reduction == "mean":
        loss = loss / math.prod(shape)
    elif reduction == "batchmean" and shape:
        loss = loss / shape[0]
    elif reduction == "none" and indices is not None:
        loss = loss.new_zeros(shape).index_put(indices, loss)
    if converted and not _is_autocast(input):
        loss = loss.to(torch.promote_types(dtype, target.dtype))
    return loss


def suggest_eps(input: Tensor, target: Tensor, margin: float = _MARGIN) -> float:
    """A static `eps` for this input: `margin` · max(−q over p > 0), and at least 0.

    Both tensors hold probabilities. Training can reach lower values of q than the first
    input shows; a larger `margin` leaves room for that.

    Example:
        >>> round(suggest_eps(torch.tensor([1.3, -0.1, -0.2]), torch.tensor([0.9, 0.1, 0.0])), 6)
        0.11
    """
    if not 1 <= _checks.as_number("margin", margin) < math.inf:
        raise ValueError(f"margin must be finite and at least 1, not {margin}")
    shape = _checks.check_tensors(input, target)
    q, p = input.detach(), target.detach()
    if p.layout != torch.strided:
        q, p, _ = _sparse.densify(q, p, shape)
    q, p = _to_working_precision(q, p)
    _checks.check_target_values(p, log_target=False)
    depths = torch.where(p > 0, -q, 0.0)
    deepest = depths.max().item() if depths.numel() else 0.0
    if not deepest < math.inf:
        raise ValueError("input contains NaN or -inf, which no shift can make up for")
    return float(margin) * max(0.0, deepest)


def _to_working_precision(q: Tensor, p: Tensor) -> tuple[Tensor, Tensor]:
    """At least float32, because half precision would round small shifts to 0."""
    dtype = torch.float64 if torch.float64 in (q.dtype, p.dtype) else torch.float32
    return q.to(dtype), p.to(dtype)


def _divergence_from_logs(
    log_q: Tensor, target: Tensor, shift: Shift, *, log_target: bool, summed: bool
) -> Tensor:
    """A log input has no negative q, so only a static shift applies."""
    if isinstance(shift, DynamicShift) or (not isinstance(shift.eps, Tensor) and shift.eps == 0):
        return log_space_divergence(log_q, target, log_target=log_target, summed=summed)
    p = target.exp() if log_target else target
    if not isinstance(shift.eps, Tensor):
        return shifted_divergence(log_q.exp(), p, shift, summed=summed)
    # Each branch gets harmless values where it is not selected, or its gradient could be NaN.
    plain = shift.eps == 0
    terms = torch.where(
        plain,
        log_space_divergence(log_q.where(plain, 0.0), target, log_target=log_target, summed=False),
        shifted_divergence(log_q.where(~plain, 0.0).exp(), p, shift, summed=False),
    )
    return terms.sum() if summed else terms


def _raise_if_too_small(input: Tensor, q: Tensor, p: Tensor, shift: StaticShift) -> None:
    active = shift.apply(q, p)[1] > 0
    outside = active & (q + shift.eps <= 0)
    if q.isnan().any() or not outside.any():
        return
    # A tensor filled with the new eps would bring the entries with p = 0 into play as well.
    lowest = (q if isinstance(shift.eps, Tensor) else q[active]).min().item()
    required = -_MARGIN * lowest if lowest < 0 else torch.finfo(input.dtype).eps
    message = (
        f"the static shift is too small: input + eps <= 0 at {int(outside.sum())} of "
        f"{q.numel()} entries, and input goes down to {lowest:.6g}. "
        f"Use eps={required:.3g} or more, or mode='dynamic'"
    )
    if _checks.looks_like_log_probabilities(input, q):
        message += f". Also, {_checks.LOG_INPUT_HINT}"
    raise ShiftTooSmallError(message, required)


def _is_autocast(tensor: Tensor) -> bool:
    """Under autocast, torch's losses return float32."""
    device = tensor.device.type
    return device != "meta" and torch.is_autocast_enabled(device)
