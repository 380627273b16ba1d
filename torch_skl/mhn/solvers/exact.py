"""Exact probabilities by substitution on the subsets of the given genotypes."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from typing_extensions import Unpack

from torch_skl.mhn.solvers.base import Report, Solver, StatesCache, equal_rows, possible
from torch_skl.mhn.solvers.derivatives import differentiable, with_data
from torch_skl.mhn.solvers.lattice import formula
from torch_skl.mhn.solvers.lattice.plan import (
    BYTES_PER_STATE,
    COMPLETION_COST,
    Plan,
    Solution,
    memory,
)
from torch_skl.mhn.solvers.lattice.sweeps import Floats
from torch_skl.mhn.solvers.lattice.tiles import SETUP_STATES, state_cost
from torch_skl.mhn.tumours import Facts, Tumours


@dataclass(frozen=True, kw_only=True)
class ExactReport(Report):
    genotypes: int
    #: How many states were solved for.
    states: int

    def __str__(self) -> str:
        return f"exact: {self.genotypes:,} genotypes through {self.states:,} states"


class ExactSolver(Solver):
    """Computes q_θ and its derivatives to rounding error, for any number of events.

    A genotype with k events, present or unknown, takes 2^k states. Genotypes that overlap and have
    equal offsets share them, unless the offsets need a gradient. The work runs on the CPU, on
    torch's number of threads, and the result returns to θ's device.

    Args:
        memory_limit: the bytes that one genotype may take, at 24 for each state. A genotype that
            needs more raises a ValueError before any work. The default of 2 GiB allows 26 events.
    """

    name = "exact"

    def __init__(self, *, memory_limit: float = 2 * 2**30) -> None:
        if not 0 < memory_limit < 2**62:
            raise ValueError(f"memory_limit must be a positive number of bytes, got {memory_limit}")
        self.memory_limit = memory_limit
        self._plans: StatesCache[Plan] = StatesCache()

    @classmethod
    def up_to(cls, max_events: int) -> "ExactSolver":
        """Make a solver whose memory limit allows just this many events."""
        return cls(memory_limit=BYTES_PER_STATE * 2**max_events)

    def __repr__(self) -> str:
        return "ExactSolver()"

    @property
    def max_events(self) -> int:
        """The most events that one genotype may have, counting its unknown entries."""
        return max(int(self.memory_limit // BYTES_PER_STATE).bit_length() - 1, 0)

    def prob(self, theta: Tensor, states: Tensor, **facts: Unpack[Facts]) -> Tensor:
        evaluate = partial(self._evaluate, logs=False, apart=_needs_gradient(facts.get("offsets")))
        return differentiable(evaluate, theta, Tumours.of_states(states, **facts))

    def log_prob(self, theta: Tensor, states: Tensor, **facts: Unpack[Facts]) -> Tensor:
        evaluate = partial(self._evaluate, logs=True, apart=_needs_gradient(facts.get("offsets")))
        return differentiable(evaluate, theta, Tumours.of_states(states, **facts))

    def distribution(self, theta: Tensor) -> Tensor:
        """Return all of q_θ for a classical θ: (2,) * d, with one axis for each event."""
        d = len(theta)
        if d > self.max_events:
            raise ValueError(
                f"the full distribution of {d} events needs {memory(d)}, over the limit of "
                f"{self.max_events} events; raise memory_limit, or evaluate chosen genotypes"
            )

        def evaluate(theta: Tensor, *_: object) -> tuple[Tensor, _Pullback]:
            pullback = _Pullback(self, Plan.whole_space(d), theta, None, logs=False)
            return pullback.values, pullback

        q = differentiable(evaluate, theta.double(), Tumours.of_states(theta.new_empty(0, d)))
        return q.reshape((2,) * d).permute(*reversed(range(d)))

    def is_exact(self, states: Tensor, **facts: Unpack[Facts]) -> bool:
        return True

    def costs(self, states: Tensor, **facts: Unpack[Facts]) -> Tensor:
        """Estimate the nanoseconds of value and gradient for each state on its own."""
        unknown = facts.get("unknown")
        sizes = possible(states, unknown).sum(1).double().exp2()
        costs = (sizes + SETUP_STATES) * state_cost(states.shape[1])
        if unknown is None:
            return costs
        return costs + COMPLETION_COST * (unknown.sum(1).double().exp2() - 1)

    def total_cost(self, states: Tensor, **facts: Unpack[Facts]) -> float:
        """Estimate the nanoseconds for all states together; infinite past the memory limit."""
        tumours = Tumours.of_states(states, **facts)
        if (tumours.possible.sum(1) > self.max_events).any():
            return torch.inf
        plan = partial(self._plan, apart=_needs_gradient(tumours.offsets))
        return with_data(plan, tumours).cost

    def _evaluate(
        self,
        theta: Tensor,
        tumours: Tumours,
        *,
        logs: bool,
        apart: bool,
    ) -> tuple[Tensor, "_Pullback"]:
        plan = self._plan(tumours, apart=apart)
        self.report = ExactReport(genotypes=len(tumours), states=plan.n_states)
        pullback = _Pullback(self, plan, theta, tumours.offsets, logs=logs)
        return pullback.values, pullback

    def _plan(self, tumours: Tumours, *, apart: bool) -> Plan:
        """A row's group is the first row with its offsets, or with ``apart`` the row itself."""
        states, offsets, unknown = tumours.present, tumours.offsets, tumours.unknown
        if tumours.calls is not None:
            raise NotImplementedError("the exact solver takes no calls yet")
        groups = None
        if offsets is not None:
            groups = torch.arange(len(states), device="cpu") if apart else equal_rows(offsets)

        def make(*tensors: Any) -> Plan:
            present, *others = (None if x is None else x.numpy(force=True) for x in tensors)
            return Plan(present, *others, max_events=self.max_events)  # type: ignore[arg-type]

        return self._plans.get(states, make, unknown, groups)


def _needs_gradient(offsets: Tensor | None) -> bool:
    return offsets is not None and offsets.requires_grad and torch.is_grad_enabled()


class _Pullback:
    """One call's solution, and its derivatives."""

    def __init__(
        self, solver: ExactSolver, plan: Plan, theta: Tensor, offsets: Tensor | None, *, logs: bool
    ) -> None:
        self._solver, self._plan, self._logs = solver, plan, logs
        self._inputs = (
            theta.numpy(force=True),
            None if offsets is None else offsets.numpy(force=True),
        )
        self._solution = Solution(plan, *self._inputs, logs=logs)
        self.values = _like(theta, self._solution.values)

    def __call__(self, weights: Tensor, with_offsets: bool) -> tuple[Tensor, Tensor | None]:
        solution = self._solution
        if with_offsets and (plan := self._apart()) is not self._plan:
            solution = Solution(plan, *self._inputs, logs=self._logs)
        total, by_row = solution.gradients(weights.numpy(force=True), with_offsets)
        return _like(weights, total), None if by_row is None else _like(weights, by_row)

    def formula(self, theta: Tensor, offsets: Tensor | None) -> Tensor:
        plan = self._plan if offsets is None else self._apart()
        log_q = formula.log_probs(plan, theta, offsets, self._solver.memory_limit)
        return log_q if self._logs else log_q.exp()

    def _apart(self) -> Plan:
        """A shared lattice would give its rows' offsets only the sum of their gradients.

        Under nested `torch.func` transforms, it shows only now that they need one.
        """
        plan, rows = self._plan, np.arange(len(self._plan.groups))
        if np.array_equal(plan.groups, rows):
            return plan
        return Plan(plan.present, plan.unknown, rows, max_events=self._solver.max_events)


class ExactLikelihood:
    """Σ weights · log q over fixed states (n, d), prepared once for many θ, without autograd.

    ``groups`` (n,) gives each state its row of the offsets. Calls take and return float64 arrays,
    and may come from several threads.
    """

    def __init__(
        self,
        states: Any,
        weights: Any,
        *,
        groups: Any = None,
        unknown: Any = None,
        max_events: int = 26,
    ) -> None:
        self._weights = _array(weights, torch.float64).copy()
        self._plan = Plan(
            _array(states, torch.bool),
            None if unknown is None else _array(unknown, torch.bool),
            None if groups is None else _array(groups, torch.int64),
            max_events=max_events,
        )
        #: The estimated nanoseconds of one call.
        self.cost = self._plan.cost
        self.report = ExactReport(genotypes=len(self._weights), states=self._plan.n_states)

    def __call__(
        self, theta: Floats, offsets: Floats | None = None
    ) -> tuple[float, Floats, Floats | None]:
        """Return the value, and its gradients in a classical θ and in the offsets (groups, d)."""
        solution = Solution(self._plan, theta, offsets, logs=True)
        value = float((self._weights * solution.values).sum())
        return value, *solution.gradients(self._weights, offsets is not None)

    def log_probs(self, theta: Floats, offsets: Floats | None = None) -> Floats:
        """Return log q at each state: (n,)."""
        return Solution(self._plan, theta, offsets, logs=True).values


def _like(other: Tensor, values: Floats) -> Tensor:
    tensor = torch.from_numpy(values)
    return tensor if other.is_cpu else tensor.to(other.device)


def _array(values: Any, dtype: torch.dtype) -> np.ndarray:
    return torch.as_tensor(values, dtype=dtype, device="cpu").numpy(force=True)
