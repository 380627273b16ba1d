"""A jagged nested input, reduced to the dense tensor that holds its sequences end to end."""

import torch
from torch import Tensor

from torch_skl._tracing import has_values

_PAD = "or pad both with torch.nested.to_padded_tensor(x, 0.0)"


def unpack(input: Tensor, target: Tensor, eps: object = None) -> tuple[Tensor, Tensor, Tensor]:
    """The packed input, a target that broadcasts against it, and the sequences' offsets."""
    if not input.is_nested:
        raise TypeError(f"the target is nested and the input is not: nest it too, {_PAD}")
    input = _without_gaps(input)
    q, offsets = input.values(), input.offsets()  # type: ignore[attr-defined]
    if isinstance(eps, Tensor):
        _check_shared("eps", eps, q)
    if not target.is_nested:
        _check_shared("a target that is not nested", target, q)
        return q, target, offsets
    target = _without_gaps(target)
    p, theirs = target.values(), target.offsets()  # type: ignore[attr-defined]
    if p.ndim != q.ndim:
        raise ValueError(
            f"the nested input has {input.ndim} dimensions and the target {target.ndim}; "
            "the target holds a probability for each entry, not class indices"
        )
    if theirs is not offsets and (
        len(p) != len(q) or (has_values(offsets) and not torch.equal(offsets, theirs))
    ):
        raise ValueError("the sequences of the nested input and target differ in their lengths")
    return q, p, offsets


def _without_gaps(nested: Tensor) -> Tensor:
    if nested.layout != torch.jagged:
        raise TypeError(f"build nested tensors with layout=torch.jagged, {_PAD}")
    if not isinstance(nested.shape[1], torch.SymInt):
        raise ValueError("a nested tensor must be ragged in dimension 1; transpose it back")
    if nested.lengths() is None:
        return nested
    return torch.nested.as_nested_tensor(list(nested.unbind()), layout=torch.jagged)


def _check_shared(name: str, tensor: Tensor, packed: Tensor) -> None:
    """A dense tensor must not reach the ragged dimension, where its meaning would change."""
    if tensor.is_nested or tensor.ndim >= packed.ndim:
        raise ValueError(
            f"with a nested input, {name} is shared by all positions, so it must be dense and "
            f"broadcast to {tuple(packed.shape[1:])}; change it, or pad the input with "
            "torch.nested.to_padded_tensor(input, 0.0)"
        )
