"""Measures how good a tensor train of q_θ is, and warns when it is poor."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_skl.mhn.solvers.base import Report, warn_inaccurate
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.solvers.tt.adjoint import substitution_limit
from torch_skl.mhn.solvers.tt.train import Train, entries

PROBES = 128
_MAX_PROBE_EVENTS = 13
_MAX_ERROR, _MAX_RESIDUAL, _MAX_LOST_MASS = 0.15, 0.1, 0.1


@dataclass(frozen=True, kw_only=True)
class TTReport(Report):
    """``error`` and ``residual`` are means over up to 128 of the states that were asked for."""

    rank: int
    #: |q̃/q − 1|, at most 1, at the states light enough to solve exactly. None if there are none.
    error: float | None
    #: |e₀ − Aq̃| / (e₀ + |A||q̃|) for A = I − Q: between 0 and 1.
    residual: float
    #: The sum of the train before it is normalised, which should be 1.
    mass: float
    #: How many of the returned values are negative.
    negative_entries: int
    half_sweeps: int
    damping: float

    def __str__(self) -> str:
        error = "unknown" if self.error is None else f"{self.error:.2g}"
        return (
            f"tensor train of rank {self.rank}: error {error}, residual {self.residual:.2g}, "
            f"mass {self.mass:.3f}, {self.negative_entries} negative entries"
        )

    def warn_if_poor(self) -> None:
        if (
            (self.error or 0) > _MAX_ERROR
            or self.residual > _MAX_RESIDUAL
            or abs(self.mass - 1) > _MAX_LOST_MASS
        ):
            warn_inaccurate(
                f"the rank is too low to trust ({self}); try rank={2 * self.rank} "
                f"(--rank {2 * self.rank}), or AutoSolver (--solver auto)"
            )


class Probes:
    """Evenly spaced rows of the states (n, d), at which a train is checked."""

    def __init__(self, states: Tensor) -> None:
        self.states = states[:: max(1, -(-len(states) // PROBES))]
        self.rows, self.events = self.states.nonzero().T
        self.predecessors = self.states[self.rows]
        self.predecessors[torch.arange(len(self.rows), device=states.device), self.events] = False
        limit = min(_MAX_PROBE_EVENTS, substitution_limit(states.shape[1]))
        self.is_light = self.states.sum(1) <= limit
        self.exact = ExactSolver.up_to(limit)

    def measure(self, theta: Tensor, q: Train) -> tuple[float | None, float]:
        """Return `TTReport.error` and `TTReport.residual`."""
        n = len(self.states)
        if not n:
            return None, 0.0
        values = entries(q, torch.cat([self.states, self.predecessors]))
        # With j in x, column j of `rates` is the rate at which x − j became x.
        effects = theta - theta.diagonal().diag()
        rates = (theta.diagonal() + self.states.double() @ effects.T).exp()  # (n, d)
        outflow = (1 + rates.masked_fill(self.states, 0).sum(1)) * values[:n]
        inflows = rates[self.rows, self.events] * values[n:]
        source = (~self.states.any(1)).double()
        imbalance = source.index_add(0, self.rows, inflows) - outflow
        size = source.index_add(0, self.rows, inflows.abs()) + outflow.abs()
        residual = float((imbalance.abs() / size).nan_to_num(1.0).mean())
        if not self.is_light.any():
            return None, residual
        ratios = values[:n][self.is_light] / self.exact.prob(theta, self.states[self.is_light])
        return float((ratios - 1).abs().nan_to_num(1.0).clamp(max=1).mean()), residual
