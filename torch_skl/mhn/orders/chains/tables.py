"""θ and the tumours as the arrays that the kernels read.

Rows of rates are padded with zeros to W entries, a whole number of vectors.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from torch_skl.mhn.compiled.arrays import aligned, as_array, padded_width, row_slices
from torch_skl.mhn.compiled.threads import in_parallel

# How far, in logs, the effects may lift a rate before it overflows, or before a rate that
# underflowed earlier in the order matters again.
FLOAT32_RANGE, FLOAT64_RANGE = 60, 650


class EventLists(NamedTuple):
    """The events that each tumour has, followed by those that are unknown."""

    events: np.ndarray  # int32, all tumours' in a row
    starts: np.ndarray  # (n + 1,)
    n_known: np.ndarray  # (n,)

    @classmethod
    def of(cls, states: Tensor, unknown: Tensor | None) -> "EventLists":
        present = as_array(states, np.bool_)
        marks = present if unknown is None else np.hstack([present, as_array(unknown, np.bool_)])
        events = (np.flatnonzero(marks) % max(present.shape[1], 1)).astype(np.int32)
        return cls(events, np.append(0, np.count_nonzero(marks, 1).cumsum()), present.sum(1))

    @property
    def sizes(self) -> np.ndarray:
        """The most events that each tumour may have."""
        return np.diff(self.starts)


class Tables(NamedTuple):
    """θ with a row for each cause: float32 where that is safe, as sampling errs far more."""

    log_base: np.ndarray  # (d,) float64
    base: np.ndarray  # (W,)
    effects: np.ndarray  # (d, W): [j, i] = θ_ij, and 0 on the diagonal
    factors: np.ndarray  # (d, W): their exponentials, but 0 on the diagonal, as j happens only once
    offsets: np.ndarray  # (n, d) float64, or no rows
    covariates: np.ndarray  # (n, c) float64, or no columns
    beta: np.ndarray  # (c, d) float64

    @classmethod
    def of(
        cls,
        theta: Tensor,
        tumours: EventLists,
        offsets: Tensor | None = None,
        covariates: Tensor | None = None,
        beta: Tensor | None = None,
        *,
        narrow: bool = True,
    ) -> "Tables":
        values, d = theta.detach().cpu().numpy(), len(theta)
        log_base = values.diagonal().astype(np.float64)
        shifts = np.zeros((0, d)) if offsets is None else as_array(offsets).copy()
        design = np.zeros((0, 0)) if covariates is None else as_array(covariates)
        slopes = np.zeros((0, d)) if beta is None else as_array(beta.T)
        reach = np.abs(slopes).max(0, initial=0) * np.abs(design).sum(1).max(initial=0)
        highest = log_base + shifts.max(0, initial=0) + reach
        lowest = log_base + shifts.min(0, initial=0) - reach
        dtype = _narrowest_dtype(values, tumours, highest, lowest)
        dtype = dtype if narrow else np.float64

        width = padded_width(d)
        base: np.ndarray = np.zeros(width, dtype)
        effects, factors = aligned((2, d, width), dtype)
        factors[:, d:] = effects[:, d:] = 0

        def fill(causes: slice) -> None:
            effects[causes, :d] = values[:, causes].T
            with np.errstate(over="ignore", under="ignore"):
                np.exp(effects[causes, :d], out=factors[causes, :d])

        in_parallel(fill, row_slices(d, d))
        base[:d] = factors.diagonal()
        np.fill_diagonal(effects, 0)
        np.fill_diagonal(factors, 0)
        return cls(log_base, base, effects, factors, shifts, design, slopes)


def _narrowest_dtype(
    theta: np.ndarray, tumours: EventLists, highest: np.ndarray, lowest: np.ndarray
) -> type:
    """Choose by the highest and lowest log base rate of each event, and what θ may add to it."""
    longest, headroom = tumours.sizes.max(initial=0), np.maximum(highest, 0)

    def bounds(targets: slice) -> tuple[float, float]:
        boosts = np.maximum(theta[targets], 0)
        np.fill_diagonal(boosts[:, targets], 0)
        # No tumour's events add more than all do, or than the Cauchy–Schwarz inequality allows.
        lifts = np.minimum(boosts.sum(1), np.sqrt(longest * np.einsum("ij,ij->i", boosts, boosts)))
        return (headroom[targets] + lifts).max(), max(theta[targets].max(), -theta[targets].min())

    growth, extreme = np.max(in_parallel(bounds, row_slices(*theta.shape)), 0)
    extreme = np.maximum(extreme, -lowest.min())
    if not np.isfinite(growth + extreme):
        raise ValueError("theta and the offsets must be finite")
    if growth > FLOAT64_RANGE:
        boosts = np.maximum(theta.T, 0)
        np.fill_diagonal(boosts, 0)
        each = np.split(tumours.events, tumours.starts[1:-1])
        refuse_overflow(max((headroom + boosts[events].sum(0)).max() for events in each))
    return np.float32 if max(growth, extreme) <= FLOAT32_RANGE else np.float64


def refuse_overflow(log_growth: float) -> None:
    if log_growth > FLOAT64_RANGE:
        raise ValueError(
            f"theta lets a rate grow by a factor of exp({log_growth:.0f}), outside the range of "
            "float64; if training caused that, lower the learning rate or raise the penalty"
        )
