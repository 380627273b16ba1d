"""A sparse target, reduced to dense vectors over its stored entries."""

import torch
from torch import Tensor


def stored_entries(target: Tensor, shape: torch.Size) -> tuple[tuple[Tensor, ...], Tensor]:
    """The indices (one vector per leading dimension) and values of `target` broadcast to `shape`."""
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


def gather(input: Tensor, indices: tuple[Tensor, ...], shape: torch.Size) -> Tensor:
    """`input.expand(shape)[indices]`, without a gradient of the expanded size."""
    input = input[(None,) * (len(shape) - input.ndim)]
    sizes = input.shape[: len(indices)]
    return input[tuple(i if n != 1 else i * 0 for i, n in zip(indices, sizes, strict=True))]
