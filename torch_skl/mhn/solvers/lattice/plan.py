"""The lattices of fixed genotypes, and their solution at one θ. All is NumPy, without autograd."""

from dataclasses import replace

import numpy as np

from torch_skl.mhn.solvers.lattice import substitution
from torch_skl.mhn.solvers.lattice.cover import Flags, cover
from torch_skl.mhn.solvers.lattice.sweeps import Floats
from torch_skl.mhn.solvers.lattice.tiles import SETUP_STATES, Indices, state_cost
from torch_skl.mhn.solvers.lattice.underflow import LogLattice

#: q and the adjoint, with room for the plan.
BYTES_PER_STATE = 24
#: The nanoseconds that each completion of a genotype's unknown entries adds.
COMPLETION_COST = 3
# Below this, q or its gradient may have lost digits to underflow.
_SMALLEST_Q = 1e-200
_OUT_OF_RANGE = (
    "theta gives rates outside the range of float64; keep every log rate within about ±700, "
    "for example with a penalty or a lower learning rate"
)


class Plan:
    """Genotypes (n, d) on their lattices. ``groups`` (n,) picks each one's row of offsets."""

    def __init__(
        self, present: Flags, unknown: Flags | None, groups: Indices | None, *, max_events: int
    ) -> None:
        self.present = present.copy()
        self.unknown = np.zeros(present.shape, bool) if unknown is None else unknown & ~present
        self.groups = np.zeros(len(present), np.int64) if groups is None else groups.copy()
        if self.groups.shape != (len(present),) or self.groups.min(initial=0) < 0:
            raise ValueError(f"each of the {len(present)} states needs one row of offsets")
        self._require_room(max_events)
        self.batches = cover(self.present, max_events, unknown=self.unknown, groups=self.groups)
        self.n_states = sum(int(batch.starts[-1]) for batch in self.batches)
        self.n_completions = float(np.exp2(self.unknown.sum(1)).sum())
        self.n_rows, self.n_groups = len(present), int(self.groups.max(initial=-1)) + 1

    @classmethod
    def whole_space(cls, n_events: int) -> "Plan":
        """Every state as a genotype, for q alone: its logarithm would need them spelt out."""
        plan = cls(np.ones((1, n_events), bool), None, None, max_events=n_events)
        everything = np.arange(plan.n_states)
        zeros = np.zeros(plan.n_states, np.int64)  # Untouched, they take no memory.
        plan.batches = [
            replace(plan.batches[0], rows=everything, homes=zeros, positions=everything, free=zeros)
        ]
        plan.n_rows = plan.n_states
        return plan

    @property
    def cost(self) -> float:
        """Estimate the nanoseconds of all values and their gradient."""
        states = self.n_states + SETUP_STATES * sum(len(batch.members) for batch in self.batches)
        further_completions = self.n_completions - self.n_rows
        return states * state_cost(self.present.shape[1]) + COMPLETION_COST * further_completions

    def require_shapes(self, rates: substitution.Rates) -> None:
        """The kernels check no bounds."""
        d = self.present.shape[1]
        if (
            rates.factors.shape != (d, d)
            or rates.bases.ndim != 2
            or len(rates.bases) < self.n_groups
        ):
            raise ValueError(
                f"these states need theta of shape ({d}, {d}) and offsets, if any, of shape "
                f"({self.n_groups}, {d}); got {rates.factors.shape[::-1]} and {rates.bases.shape}"
            )

    def _require_room(self, max_events: int) -> None:
        sizes = (self.present | self.unknown).sum(1)
        if not (sizes > max_events).any():
            return
        row = sizes.argmax()
        events, n_unknown = np.flatnonzero(self.present[row]), self.unknown[row].sum()
        columns = f" (columns {', '.join(map(str, events))})" if len(events) else ""
        unknown = f" and {n_unknown} unknown entries," if n_unknown else ""
        raise ValueError(
            f"genotype {row} has {len(events)} events{columns}{unknown} and needs "
            f"{memory(sizes[row])} to solve exactly, but memory_limit allows {max_events} events; "
            "use AutoSolver (--solver auto), which samples such genotypes, or raise memory_limit"
        )


def memory(n_events: int) -> str:
    if n_events > 60:
        return f"2^{n_events} states"
    return f"{BYTES_PER_STATE * 2.0 ** (n_events - 30):,.3g} GiB"


class Solution:
    """q, or with ``logs`` its logarithm, at a plan's genotypes. ``offsets`` are (groups, d)."""

    def __init__(self, plan: Plan, theta: Floats, offsets: Floats | None, *, logs: bool) -> None:
        self._plan, self._rates, self._logs = plan, substitution.Rates.of(theta, offsets), logs
        plan.require_shapes(self._rates)
        self._q = np.empty(plan.n_rows)
        self._last: Floats | None = None
        for batch in plan.batches:
            # Only the last batch's states are kept for the gradient, which bounds the memory.
            self._last = None
            self._last = substitution.solve(self._rates, batch)
            substitution.read(batch, self._last, self._q)
        require_finite(self._q)
        self._tiny = np.flatnonzero(self._q < _SMALLEST_Q) if logs else np.arange(0)
        if len(self._tiny):
            self._theta, self._offsets = theta.copy(), None if offsets is None else offsets.copy()
            self._q[self._tiny] = np.inf  # This takes their weight out of the main gradient.
        self.values = np.log(self._q) if logs else self._q
        for row in self._tiny.tolist():
            self.values[row] = self._in_logs(row).log_prob

    def gradients(self, weights: Floats, with_offsets: bool) -> tuple[Floats, Floats | None]:
        """Return the gradients of ``weights @ values`` in θ and, if asked, in the offsets."""
        rates, last, self._last = self._rates, self._last, None
        slopes = weights / self._q if self._logs else np.array(weights)
        total = np.zeros(rates.factors.shape)
        by_group = np.zeros(rates.bases.shape) if with_offsets else None
        for batch in reversed(self._plan.batches):
            if last is None:
                last = substitution.solve(rates, batch)
            part, by_lattice = substitution.gradient(rates, batch, last, slopes)
            last = None
            total += part
            if by_group is not None:
                firsts = np.flatnonzero(np.diff(batch.groups, prepend=-1))
                by_group[batch.groups[firsts]] += np.add.reduceat(by_lattice, firsts)
        for row in self._tiny.tolist():
            part = weights[row] * self._in_logs(row).gradient()
            total += part
            if by_group is not None:
                by_group[self._plan.groups[row]] += part.diagonal()
        if not np.isfinite(total).all() and np.isfinite(weights).all():
            raise ValueError(_OUT_OF_RANGE)
        return total, by_group

    def _in_logs(self, row: int) -> LogLattice:
        theta, plan = self._theta, self._plan
        if self._offsets is not None:
            theta = theta + np.diag(self._offsets[plan.groups[row]])
        return LogLattice(require_finite(theta), plan.present[row], plan.unknown[row])


def require_finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise ValueError(_OUT_OF_RANGE)
    return values
