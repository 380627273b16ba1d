"""Cuts the chains into blocks for the threads, and adds up the blocks' gradients.

The blocks do not depend on the number of threads, and so neither does any sum's rounding.
"""

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, row_slices
from torch_skl.mhn.compiled.threads import in_parallel

_MOST_BLOCKS = 64
# A block is worth a thread from about this many multiplications.
_BLOCK_WORK = 2**22
# Clearing and summing its own gradient should be a small part of it.
_BLOCK_PASSES_PER_EVENT = 48


def cut(passes: Floats, d: int, *, with_gradient: bool) -> list[int]:
    """Return the edges of runs of equal work, given each tumour's passes over a row of rates."""
    ends = passes.cumsum(dtype=np.float64)
    total = ends[-1] if len(ends) else 0.0
    most = min(_MOST_BLOCKS, total * (d + 100) / _BLOCK_WORK)
    if with_gradient:
        most = min(most, total / (_BLOCK_PASSES_PER_EVENT * d))
    n_blocks = 2 ** int(np.log2(max(most, 1)))
    inner = ends.searchsorted(total * np.arange(1, n_blocks) / n_blocks)
    return sorted({0, *inner.tolist(), len(ends)})


def add_up(
    totals: np.ndarray, d: int, scale: float, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """From the blocks' totals (B, d + 1 + c, W), return the gradients in θ and in β."""
    by_theta = np.empty((d, d), dtype)

    def add(causes: slice) -> None:
        part = totals[:, causes].sum(0)[:, :d]
        np.multiply(part.T, scale, out=by_theta[:, causes], dtype=dtype)

    in_parallel(add, row_slices(d, d))
    by_shifts = scale * totals[:, d:, :d].sum(0, dtype=dtype)  # (1 + c, d)
    np.fill_diagonal(by_theta, by_shifts[0])
    return by_theta, by_shifts[1:].T.copy()
