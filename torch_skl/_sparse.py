"""A sparse target, reduced to dense vectors over its stored entries."""

import torch
from torch import Tensor


def densify(
    input: Tensor,
    target: Tensor,
    shape: torch.Size,
    shifts_zeros: bool,
    *,
    log_target: bool = False,
) -> tuple[Tensor, Tensor, tuple[Tensor, ...] | None]:
    """Dense q and p at the entries that can contribute, and their indices unless all can."""
    if target.layout == torch.strided:
        return input, target, None
    if log_target:
        raise ValueError(
            "a sparse target cannot hold logarithms, since its missing entries would mean "
            "p = 1; pass the probabilities and log_target=False"
        )
    if shifts_zeros or not shape:
        return input, target.to_dense(), None
    indices, values = _stored_entries(target, shape)
    return _gather(input, indices, shape), values, indices


def _stored_entries(target: Tensor, shape: torch.Size) -> tuple[tuple[Tensor, ...], Tensor]:
    """The indices, a vector per sparse dimension, and values of `target` broadcast to `shape`."""
    target = (target if target.is_sparse else target.to_sparse_coo()).coalesce()
    indices, values = list(target.indices()), target.values()  # (nnz,) each; (nnz, *dense)
    missing = len(shape) - target.ndim
    indices = [target.indices().new_zeros(len(values))] * missing + indices
    sizes = (1,) * missing + tuple(target.shape)
    for dim in range(len(indices)):
        if sizes[dim] != shape[dim]:
            copies = torch.arange(shape[dim], device=values.device).repeat(len(values))
            indices = [index.repeat_interleave(shape[dim]) for index in indices]
            indices[dim] = copies
            values = values.repeat_interleave(shape[dim], dim=0)
    return tuple(indices), values


def _gather(input: Tensor, indices: tuple[Tensor, ...], shape: torch.Size) -> Tensor:
    """`input.expand(shape)[indices]`, without a gradient of the expanded size."""
    input = input[(None,) * (len(shape) - input.ndim)]
    sizes = input.shape[: len(indices)]
    return input[tuple(i if n != 1 else i * 0 for i, n in zip(indices, sizes, strict=True))]
