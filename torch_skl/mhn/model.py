"""The Mutual Hazard Network as a torch module."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.simulation import sample_orders
from torch_skl.mhn.solvers.base import Solver

if TYPE_CHECKING:
    import tntorch


class MHN(nn.Module):
    """A Mutual Hazard Network over ``n_events`` events.

    Event i occurs in a tumour x at rate exp(θ_ii + Σ_{j∈x} θ_ij), and the tumour is observed at
    rate 1. With ``observation=True``, θ has a last row ω and that rate is exp(Σ_{j∈x} ω_j).

    Args:
        n_events: d, the number of events.
        solver: computes the probabilities. Default: ``TTSolver()``.
        names: one distinct name for each event. Default: E1, E2, ...
        observation: whether events also change the rate of observation.

    Example:
        >>> model = MHN(2)
        >>> model(torch.tensor([[0, 0], [1, 1]])).detach()
        tensor([0.3333, 0.3333], dtype=torch.float64)
    """

    def __init__(
        self,
        n_events: int,
        solver: Solver | None = None,
        *,
        names: Sequence[str] | None = None,
        observation: bool = False,
    ) -> None:
        super().__init__()
        if n_events < 1:
            raise ValueError(f"an MHN needs at least one event, got n_events={n_events}")
        if solver is not None and not isinstance(solver, Solver):
            raise TypeError(f"solver must be an instance such as ExactSolver(), got {solver!r}")
        self.names = [f"E{i + 1}" for i in range(n_events)] if names is None else list(names)
        if len(self.names) != n_events or len(set(self.names)) != n_events:
            raise ValueError(f"names must hold {n_events} distinct names, one for each event")
        if solver is None:
            from torch_skl.mhn.solvers.tt import TTSolver

            solver = TTSolver()
        self.solver = solver
        shape = (n_events + bool(observation), n_events)
        self.theta = nn.Parameter(torch.zeros(shape, dtype=torch.float64))

    @classmethod
    def from_theta(
        cls, theta: Any, solver: Solver | None = None, *, names: Sequence[str] | None = None
    ) -> "MHN":
        """Make a model from a copy of θ: (d, d), or (d + 1, d) with an observation row."""
        device = theta.device if isinstance(theta, Tensor) else None
        theta = torch.asarray(theta, dtype=torch.float64, device=device, copy=True).detach()
        if theta.ndim != 2 or theta.shape[0] - theta.shape[1] not in (0, 1):
            raise ValueError(
                "theta must have shape (d, d), or (d + 1, d) with an observation row, "
                f"got {tuple(theta.shape)}"
            )
        _require_finite(theta)
        model = cls(theta.shape[1], solver, names=names)
        model.theta = nn.Parameter(theta.contiguous())
        return model

    @classmethod
    def from_cohort(
        cls, cohort: Cohort, solver: Solver | None = None, *, observation: bool = False
    ) -> "MHN":
        """Make the cohort's independence model: no effects, and each event's odds as its rate."""
        # Half a tumour keeps the rate of an event that never or always occurs finite.
        margin = 0.5 / (cohort.n_samples + 1)
        frequencies = (cohort.weights @ cohort.states.double()).clamp(margin, 1 - margin)
        theta = frequencies.logit().diag()
        if observation:
            theta = torch.cat([theta, theta.new_zeros(1, len(theta))])
        return cls.from_theta(theta, solver, names=cohort.names)

    @property
    def n_events(self) -> int:
        return self.theta.shape[1]

    @property
    def observation(self) -> bool:
        """Whether θ has an observation row."""
        return self.theta.shape[0] > self.n_events

    def classical_theta(self) -> Tensor:
        """Return the (d, d) float64 θ of the classical MHN with this model's distribution."""
        theta = self.theta.double()
        _require_finite(theta)
        if not self.observation:
            return theta
        omega = theta[-1]
        return theta[:-1] - omega + omega.diag()

    def forward(self, states: Any) -> Tensor:
        """Return q_θ at 0/1 states: (n, d) -> (n,). A tensor train's values may be negative."""
        q = self.solver.prob(self.classical_theta(), self._checked(states))
        return q.to(self.theta.dtype)

    def log_prob(self, states: Any) -> Tensor:
        """Return log q_θ at 0/1 states, without underflow: (n, d) -> (n,)."""
        log_q = self.solver.log_prob(self.classical_theta(), self._checked(states))
        return log_q.to(self.theta.dtype)

    def tensor_train(self) -> "tntorch.Tensor":
        """Return q_θ as a tensor train with one mode of size 2 for each event.

        The model's solver computes it if that is a `TTSolver`, and a default one otherwise.
        """
        from torch_skl.mhn.solvers.tt import TTSolver

        solver = self.solver if isinstance(self.solver, TTSolver) else TTSolver()
        return solver.tensor_train(self.classical_theta().detach())

    def sample(self, n: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw n genotypes exactly: (n, d) int64."""
        if n < 0:
            raise ValueError(f"the number of samples must be at least 0, got {n}")
        return sample_orders(self.classical_theta().detach(), n, generator).clamp_(max=1)

    def extra_repr(self) -> str:
        return f"{self.n_events}, solver={self.solver!r}, observation={self.observation}"

    def _checked(self, states: Any) -> Tensor:
        states = torch.as_tensor(states, device=self.theta.device)
        if states.ndim != 2 or states.shape[1] != self.n_events:
            raise ValueError(
                f"states must have shape (n, {self.n_events}), one row for each genotype, "
                f"got {tuple(states.shape)}"
            )
        present = states.bool()
        if states.dtype != torch.bool and not torch.equal(states, present.to(states.dtype)):
            row, column = (states != present).nonzero()[0].tolist()
            raise ValueError(
                f"states must hold only 0 and 1, but states[{row}, {column}] is "
                f"{states[row, column].item()}"
            )
        return present


def _require_finite(theta: Tensor) -> None:
    if not theta.isfinite().all():
        raise ValueError(
            "theta holds NaN or infinite entries; if training caused that, lower the learning "
            "rate or clip the gradient"
        )
