"""Checks on options, types and shapes."""

import math
from numbers import Real

import torch
from torch import Tensor

from torch_skl._tracing import has_values

REDUCTIONS = ("none", "sum", "mean", "batchmean")
_WORKING_DTYPES = (torch.float32, torch.float64)
_ONE_HOT_HINT = (
    "the target holds a probability for each entry, not class indices: pass "
    "F.one_hot(target, classes), after masking out any padding such as -100"
)


def check_options(
    mode: str,
    eps: object,
    delta: object,
    f: object,
    reduction: str,
    log_target: bool,
    signed_target: bool,
) -> None:
    if mode == "dynamic":
        if eps is not None:
            raise ValueError(
                "eps has no effect in dynamic mode, which chooses the shift itself: "
                "pass mode='static' to use eps, or set delta instead"
            )
        if f is not None and not callable(f):
            raise TypeError(f"f must be a function of a tensor, not {type(f).__name__}")
        if signed_target:
            raise ValueError(
                "signed_target needs mode='static' and an eps above every -target, "
                "since the dynamic shift only makes up for a negative input"
            )
    elif mode == "static":
        if eps is None:
            raise ValueError("static mode needs eps; suggest_eps(input, target) proposes one")
        if f is not None:
            raise ValueError("f has no effect in static mode: drop it, or pass mode='dynamic'")
        if not isinstance(eps, Tensor) and not 0 <= as_number("eps", eps) < math.inf:
            raise ValueError(f"eps must be finite and at least 0, not {eps}")
        if signed_target and log_target:
            raise ValueError("a negative target has no logarithm: drop signed_target or log_target")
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


def are_ready(input: Tensor, target: Tensor) -> bool:
    """Whether both are dense, and alike in shape, device and working dtype."""
    return (
        isinstance(input, Tensor)
        and isinstance(target, Tensor)
        and input.dtype is target.dtype in _WORKING_DTYPES
        and input.layout is target.layout is torch.strided
        and not (input.is_nested or target.is_nested)
        and input.is_cpu is target.is_cpu
        and input.shape == target.shape
    )


def check_types(input: Tensor, target: Tensor) -> None:
    if not isinstance(input, Tensor) or not isinstance(target, Tensor):
        raise TypeError(
            f"input and target must be tensors, not {type(input).__name__} and "
            f"{type(target).__name__}; convert them with torch.as_tensor"
        )
    if not input.dtype.is_floating_point or target.dtype.is_complex:
        raise TypeError(
            f"input must be floating point and target real, not {input.dtype} and {target.dtype}"
        )
    if input.layout != torch.strided and not input.is_nested:
        raise TypeError("only the target may be sparse; pass input.to_dense()")


def broadcast_shape(input: Tensor, target: Tensor) -> torch.Size:
    shape = input.shape
    if shape == target.shape:
        return shape
    if not all(m == n or m == 1 or n == 1 for m, n in _trailing_sizes(shape, target.shape)):
        raise ValueError(
            f"input of shape {tuple(shape)} and target of shape {tuple(target.shape)} do not "
            f"broadcast; {_ONE_HOT_HINT}"
        )
    # Unlike torch.broadcast_shapes, this does not import sympy, which takes a second.
    zero = input.new_zeros(())
    shape = torch.broadcast_tensors(zero.expand(shape), zero.expand(target.shape))[0].shape
    if _looks_like_class_indices(target, shape):
        raise ValueError(
            f"an integer target of shape {tuple(target.shape)} looks like class indices for the "
            f"input of shape {tuple(input.shape)}, but {_ONE_HOT_HINT}. If it is meant to "
            "broadcast, pass target.float()"
        )
    return shape


def _looks_like_class_indices(target: Tensor, shape: torch.Size) -> bool:
    """Whether the target has an integer for each sample, and nothing along the classes."""
    if target.is_floating_point() or target.dtype == torch.bool or target.layout != torch.strided:
        return False
    if target.numel() == 1:
        return math.prod(shape) > 1
    # Classes come last, or second as for `F.cross_entropy`.
    class_dims = [len(shape) - 1, 1] if len(shape) > 2 else [len(shape) - 1]
    sizes = tuple(shape)
    if not any(
        sizes[dim] > 1 and tuple(target.shape) == sizes[:dim] + kept + sizes[dim + 1 :]
        for dim in class_dims
        for kept in ((), (1,))
    ):
        return False
    # In three dimensions a one-hot target that is shared along the other one has such a shape
    # too. In two, [0, 1, 0] is as likely to be three labels.
    if len(shape) < 3 or not has_values(target):
        return True
    full = target.expand(shape)
    return not (target.ge(0).all() and any(full.sum(dim).eq(1).all() for dim in class_dims))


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
