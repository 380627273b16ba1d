"""Exact values where they are cheap, and sampled ones elsewhere."""

from dataclasses import asdict, dataclass

import torch
from torch import Tensor

from torch_skl.mhn.solvers.base import Solver
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.solvers.paths import PathReport, PathSolver


@dataclass(frozen=True, kw_only=True)
class AutoReport(PathReport):
    """How many states took each route, and the accuracy of the sampled ones."""

    n_exact: int
    n_sampled: int

    def __str__(self) -> str:
        routes = f"{self.n_exact:,} genotypes exact, {self.n_sampled:,} sampled"
        return f"{routes} with {super().__str__()}" if self.n_sampled else routes


class AutoSolver(Solver):
    """Solves light genotypes exactly and samples heavy ones, in one differentiable call."""

    name = "auto"

    def __init__(self, paths: int = 256, *, seed: int = 0) -> None:
        self.exact = ExactSolver()
        self.sampler = PathSolver(paths, seed=seed)
        self.standard_errors: Tensor | None = None

    def __repr__(self) -> str:
        return f"AutoSolver(paths={self.sampler.paths}, seed={self.sampler.seed})"

    def log_prob(self, theta: Tensor, states: Tensor) -> Tensor:
        heavy = self._heavy(states)
        log_q = theta.new_zeros(len(states))
        log_q[~heavy] = self.exact.log_prob(theta, states[~heavy])
        log_q[heavy] = self.sampler.log_prob(theta, states[heavy])
        assert self.sampler.report is not None
        assert self.sampler.standard_errors is not None
        self.standard_errors = torch.zeros_like(log_q).masked_scatter(
            heavy, self.sampler.standard_errors
        )
        n_sampled = int(heavy.sum())
        self.report = AutoReport(
            n_exact=len(states) - n_sampled, n_sampled=n_sampled, **asdict(self.sampler.report)
        )
        return log_q

    def is_exact(self, states: Tensor) -> bool:
        return not self._heavy(states).any()

    def _heavy(self, states: Tensor) -> Tensor:
        if self.exact.total_cost(states) <= 1e9:
            return states.new_zeros(len(states), dtype=torch.bool)
        return states.sum(1) > 12
