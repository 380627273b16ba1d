"""The gradient of an order's log probability, averaged over the places of one event.

Let M_i count event i (0 or 1) less its expected count, the sum of r_i / D over the prefixes. The
derivative in θ_ii is M_i, and that in θ_ij is the part of M_i from the prefixes that hold j.
"""

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.compiled.arrays import row_slices
from torch_skl.mhn.compiled.kernels import inner_kernel
from torch_skl.mhn.compiled.threads import in_parallel
from torch_skl.mhn.orders.chains.moves import Work
from torch_skl.mhn.orders.chains.tables import Tables

_MOST_BLOCKS = 64
# A block is worth a thread from about this many multiplications.
_BLOCK_WORK = 2**22
# Clearing and summing its own gradient should be a small part of it.
_BLOCK_PASSES_PER_EVENT = 48


@inner_kernel
def add_gradient(
    tables: Tables, work: Work, event: int, m: int, weight: float, totals: np.ndarray
) -> None:
    """Add the weighted gradient after a `reinsert` that kept its rates.

    That in θ_ij goes to totals[j, i]. That in the log base rates is left in work.sums[0].
    """
    factors, others, rates = tables.factors, work.others, work.rates
    exits, chances, sums = work.exits, work.chances, work.sums
    real, width = sums.dtype.type, sums.shape[1]
    surplus, exposure = sums[0], sums[1]  # M from y_t on, and the part of it after the event
    for i in range(width):
        surplus[i] = exposure[i] = 0
    later = chances[m + 1]  # the chance that the event comes after y_t, or never
    for t in range(m, -1, -1):
        earlier = max(0.0, 1 - later)
        later += chances[t]
        without, with_event = (
            real(weight * later / exits[t, 0]),
            real(weight * earlier / exits[t, 1]),
        )
        surplus[event] += weight * chances[t]
        if t < m:
            surplus[others[t]] += weight
            exposure[others[t]] += weight * earlier
        for i in range(width):
            expected = rates[t, i] * factors[event, i] * with_event
            exposure[i] -= expected
            surplus[i] -= expected + rates[t, i] * without
        if t:
            cause = others[t - 1]
            for i in range(width):
                totals[cause, i] += surplus[i]
    for i in range(width):
        totals[event, i] += exposure[i]


def blocks(passes: np.ndarray, d: int, *, with_gradient: bool) -> list[slice]:
    """Cut tumours into runs of equal work, given each one's passes over a row of rates.

    The runs do not depend on the number of threads, and so neither does any sum's rounding.
    """
    ends = passes.cumsum(dtype=np.float64)
    total = ends[-1] if len(ends) else 0.0
    most = min(_MOST_BLOCKS, total * (d + 100) / _BLOCK_WORK)
    if with_gradient:
        most = min(most, total / (_BLOCK_PASSES_PER_EVENT * d))
    n = 2 ** int(np.log2(max(most, 1)))
    cuts = np.unique([0, *ends.searchsorted(total * np.arange(1, n) / n), len(ends)]).tolist()
    return list(map(slice, cuts, cuts[1:]))


def sum_blocks(
    totals: np.ndarray, d: int, scale: float, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    """From the blocks' totals (B, d + 1 + c, W), return the gradients in θ and in β."""
    in_theta = torch.empty(d, d, dtype=dtype, device="cpu")
    result = in_theta.numpy()

    def add(causes: slice) -> None:
        part = totals[:, causes].sum(0)[:, :d]
        np.multiply(part.T, scale, out=result[:, causes], dtype=result.dtype)

    in_parallel(add, row_slices(d, d))
    shifts = scale * totals[:, d:, :d].sum(0, dtype=result.dtype)  # (1 + c, d)
    np.fill_diagonal(result, shifts[0])
    return in_theta, torch.from_numpy(shifts[1:].T.copy())
