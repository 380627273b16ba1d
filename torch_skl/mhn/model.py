"""The Mutual Hazard Network as a torch module."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_skl.mhn import progression
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.effects import Effect, strongest_effects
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
        if isinstance(names, str) or not all(isinstance(name, str) for name in self.names):
            raise TypeError("names must be a sequence of strings, one for each event")
        if len(self.names) != n_events or len(set(self.names)) != n_events:
            raise ValueError(f"names must hold {n_events} distinct names, one for each event")
        if solver is None:
            from torch_skl.mhn.solvers.tt import TTSolver

            solver = TTSolver()
        self.solver = solver
        #: What the file that `load` read says about the model, such as the settings of its fit.
        self.metadata: dict[str, Any] = {}
        shape = (n_events + bool(observation), n_events)
        self.theta = nn.Parameter(torch.zeros(shape, dtype=torch.float64))

    @classmethod
    def from_theta(
        cls, theta: Any, solver: Solver | None = None, *, names: Sequence[str] | None = None
    ) -> "MHN":
        """Make a model from a copy of θ: (d, d), or (d + 1, d) with an observation row."""
        if isinstance(theta, Tensor):
            theta = theta.detach().to(torch.float64, copy=True)
        else:
            theta = torch.as_tensor(np.array(theta, dtype=float))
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

    @classmethod
    def load(cls, path: str | os.PathLike[str], solver: Solver | None = None) -> "MHN":
        """Read a model.json, or θ in the `mhn` package's CSV layout."""
        from torch_skl.mhn.files import read_model

        record = read_model(path)
        model = cls.from_theta(record.theta, solver, names=record.names)
        model.metadata = record.metadata
        return model

    def save(
        self, path: str | os.PathLike[str], *, metadata: Mapping[str, Any] | None = None
    ) -> None:
        """Write the model atomically and without rounding, as .json or as .csv for `mhn`.

        ``metadata`` may hold dataclasses: ``{"fit": result}`` keeps a fit's settings and history.
        Beside ``NAME.csv`` it goes into ``NAME_meta.json``.
        """
        from torch_skl.mhn.files import ModelRecord, write_model

        _require_finite(self.theta)
        write_model(path, ModelRecord(self.theta.tolist(), self.names, dict(metadata or {})))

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
        _require_count(n, 0)
        return sample_orders(self.classical_theta().detach(), n, generator).clamp_(max=1)

    def sample_trajectories(
        self, n: int, generator: torch.Generator | None = None, *, start: Any = ()
    ) -> list[progression.Trajectory]:
        """Follow n tumours, exactly, until each is observed: its events in order, and their times.

        Each begins at time 0 as the tumour ``start``, whose events the trajectories leave out.
        Here and below, a tumour is the names of its events or a 0/1 vector.
        """
        _require_count(n, 0)
        theta = self.classical_theta().detach()
        omega = self.theta.detach()[self.n_events :].double().sum(0)  # 0 without the row
        state = self._tumour(start)
        return progression.sample_trajectories(theta, omega, self.names, state, n, generator)

    def next_event_probs(
        self, tumour: Any, *, before_observation: bool = False
    ) -> dict[str, float]:
        """Return each absent event's probability to be the tumour's next, likeliest first.

        With ``before_observation=True`` the event must also precede the tumour's observation, and
        what the probabilities lack of 1 is the probability that the observation comes first.
        """
        state = self._tumour(tumour)
        rates = progression.log_rates(self.classical_theta().detach(), state[None])[0]
        probs = (rates if before_observation else rates[:-1]).softmax(0).tolist()
        absent = sorted((~state).nonzero()[:, 0].tolist(), key=lambda event: -probs[event])
        return {self.names[event]: probs[event] for event in absent}

    def likeliest_orders(self, tumour: Any, n: int = 1) -> list[progression.Order]:
        """Return the n likeliest orders in which an observed tumour gained its events.

        The search is exact, and refuses a tumour of more than 22 events.
        """
        _require_count(n, 1)
        theta = self.classical_theta().detach()
        return progression.likeliest_orders(theta, self.names, self._tumour(tumour), n)

    def order_log_prob(self, events: Sequence[str]) -> Tensor:
        """Return the log probability that a tumour gains these events in order and is observed."""
        order = self._indices(events)
        if len(order.unique()) < len(order):
            raise ValueError(f"an event can occur only once, got the order {list(events)}")
        return progression.order_log_prob(self.classical_theta(), order)

    def strongest_effects(self, n: int = 10, *, sign: int = 0) -> list[Effect]:
        """Return up to n effects between events: promoting (sign 1), inhibiting (−1) or both."""
        _require_count(n, 0)
        _require_finite(self.theta)
        return strongest_effects(self.theta.detach(), self.names, n, sign)

    def extra_repr(self) -> str:
        return f"{self.n_events}, solver={self.solver!r}, observation={self.observation}"

    def _indices(self, events: Sequence[str]) -> Tensor:
        events = [events] if isinstance(events, str) else events
        places = {name: place for place, name in enumerate(self.names)}
        if unknown := [event for event in events if event not in places]:
            raise ValueError(f"the model has no events named {unknown}; see model.names")
        indices = [places[event] for event in events]
        return torch.tensor(indices, dtype=torch.int64, device=self.theta.device)

    def _tumour(self, tumour: Any) -> Tensor:
        if hasattr(tumour, "keys"):  # A dict or a DataFrame's row, in any order.
            if missing := [name for name in self.names if name not in tumour]:
                raise ValueError(f"the tumour has no entries for the events {missing}")
            tumour = [tumour[name] for name in self.names]
        entries = [tumour] if isinstance(tumour, str) else list(tumour)
        if all(isinstance(entry, str) for entry in entries):
            state = self.theta.new_zeros(self.n_events, dtype=torch.bool)
            return state.index_fill_(0, self._indices(entries), True)
        if len(entries) != self.n_events or any(entry not in (0, 1) for entry in entries):
            raise ValueError(
                f"a tumour is a list of event names, or {self.n_events} entries of 0 and 1"
            )
        return torch.tensor([bool(entry) for entry in entries], device=self.theta.device)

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


def _require_count(n: int, least: int) -> None:
    if n < least:
        raise ValueError(f"n must be at least {least}, got {n}")


def _require_finite(theta: Tensor) -> None:
    if not theta.isfinite().all():
        raise ValueError(
            "theta holds NaN or infinite entries; if training caused that, lower the learning "
            "rate or clip the gradient"
        )
