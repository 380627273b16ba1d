"""Checks on options, shapes and values. Only those on values wait for the device."""

import math
import warnings
from numbers import Real

import torch
from torch import Tensor

from torch_skl._divergence import is_transformed

REDUCTIONS = ("none", "sum", "mean", "batchmean")
LOG_INPUT_HINT = (
    "input looks like log-probabilities, but is read as probabilities: "
    "pass log_input=True, or input.exp()"
)


def check_options(mode: str, eps: object, delta: object, f: object, reduction: str) -> None:
    if mode == "dynamic":
        if eps is not None:
            raise ValueError(
                "eps has no effect in dynamic mode, which chooses the shift itself: "
                "pass mode='static' to use eps, or set delta instead"
            )
        if f is not None and not callable(f):
            raise TypeError(f"f must be a function of a tensor, not {type(f).__name__}")
    elif mode == "static":
        if eps is None:
            raise ValueError("static mode needs eps; suggest_eps(input, target) proposes one")
        if f is not None:
            raise ValueError("f has no effect in static mode: drop it, or pass mode='dynamic'")
        if not isinstance(eps, Tensor) and not 0 <= as_number("eps", eps) < math.inf:
            raise ValueError(f"eps must be finite and at least 0, not {eps}")
    else:
        raise ValueError(f"mode must be 'dynamic' or 'static', not {mode!r}")
    if not 0 < as_number("delta", delta) < math.inf:
        raise ValueError(f"delta must be finite and above 0, not {delta}")
    if reduction not in REDUCTIONS:
        raise ValueError(f"reduction must be one of {REDUCTIONS}, not {reduction!r}")


def as_number(name: str, value: object) -> float:
    if type(value) is float:
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    return float(value)


def check_tensors(input: Tensor, target: Tensor) -> torch.Size:
    """Check types and shapes, and return the shape that both broadcast to."""
    if not isinstance(input, Tensor) or not isinstance(target, Tensor):
        raise TypeError(
            f"input and target must be tensors, not {type(input).__name__} and "
            f"{type(target).__name__}; convert them with torch.as_tensor"
        )
    if not input.dtype.is_floating_point or target.dtype.is_complex:
        raise TypeError(
            f"input must be floating point and target real, not {input.dtype} and {target.dtype}"
        )
    if input.layout != torch.strided:
        raise TypeError("only the target may be sparse; pass input.to_dense()")
    shape = input.shape
    if shape == target.shape:
        return shape
    if not all(m == n or m == 1 or n == 1 for m, n in _trailing_sizes(shape, target.shape)):
        raise ValueError(
            f"input of shape {tuple(shape)} and target of shape {tuple(target.shape)} do not "
            "broadcast; the target holds a probability for each entry, not class indices"
        )
    # Unlike torch.broadcast_shapes, this does not import sympy, which takes a second.
    zero = input.new_zeros(())
    return torch.broadcast_tensors(zero.expand(shape), zero.expand(target.shape))[0].shape


def check_eps_shape(eps: Tensor, shape: torch.Size) -> None:
    pairs = _trailing_sizes(eps.shape, shape)
    if eps.ndim > len(shape) or any(m != 1 and m != n for m, n in pairs):
        raise ValueError(
            f"eps of shape {tuple(eps.shape)} does not broadcast to {tuple(shape)}, "
            "the shape of input and target"
        )


def _trailing_sizes(first: torch.Size, second: torch.Size) -> list[tuple[int, int]]:
    # Not zip, which torch 2.6 cannot compile for unequal lengths.
    return [(first[dim], second[dim]) for dim in range(-min(len(first), len(second)), 0)]


def has_values(tensor: Tensor) -> bool:
    """Whether Python can look at the tensor's values, which it cannot while tracing."""
    if is_transformed() or tensor.is_meta:
        return False
    modes = torch._C._TorchDispatchModeKey
    return all(torch._C._get_dispatch_mode(key) is None for key in (modes.FAKE, modes.PROXY))


def check_eps_values(eps: Tensor) -> None:
    if eps.is_complex() or not ((eps >= 0) & eps.isfinite()).all():
        raise ValueError("every entry of eps must be real, finite and at least 0")


def check_target_values(target: Tensor, *, log_target: bool) -> None:
    if target.numel() == 0:
        return
    lowest, highest = (bound.item() for bound in target.detach().aminmax())
    if math.isnan(highest):
        raise ValueError("target contains NaN; it must hold probabilities")
    if highest == math.inf:
        raise ValueError("target contains inf; it must hold probabilities")
    if lowest < 0 and not log_target:
        raise ValueError(
            f"target has a negative entry ({lowest:.6g}), which only input may have. The order "
            "is (input, target) = (model, data); for log-probabilities pass log_target=True"
        )


def warn_if_log_probabilities(input: Tensor, used: Tensor) -> None:
    if looks_like_log_probabilities(input, used):
        warnings.warn(LOG_INPUT_HINT, stacklevel=3)


def looks_like_log_probabilities(input: Tensor, used: Tensor) -> bool:
    """Whether no entry is positive and the exponentials sum to at most 1 along some dimension.

    Slightly negative probabilities have exponentials near 1, so even two of them do not pass.
    `used` is the part of `input` that the loss reads, and nearly always settles the matter.
    """
    if used.numel() == 0 or not used.detach().max().item() <= 0:
        return False
    input = input.detach().float()
    rounding = 0.05  # generous enough for bfloat16
    return input.max().item() <= 0 and any(
        size > 1 and input.logsumexp(dim).max().item() <= rounding
        for dim, size in enumerate(input.shape)
    )
