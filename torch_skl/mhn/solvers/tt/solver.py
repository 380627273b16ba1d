"""q_θ as a tensor train, and its gradient."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_skl.mhn.checks import whole_number
from torch_skl.mhn.simulation import sample_orders
from torch_skl.mhn.solvers.base import Solver, StatesCache
from torch_skl.mhn.solvers.tt import als, ordering
from torch_skl.mhn.solvers.tt import train as tt
from torch_skl.mhn.solvers.tt.accuracy import PROBES, Probes, TTReport
from torch_skl.mhn.solvers.tt.adjoint import Adjoints
from torch_skl.mhn.solvers.tt.system import is_near, system_operator, unit_vectors

if TYPE_CHECKING:
    import tntorch


def _is_sound(solution: als.Solution) -> bool:
    # In lightly damped sweeps that never settle, surplus mass is how a divergence begins.
    restless = solution.half_sweeps == _METHOD.cold.max_half_sweeps and solution.damping < 1
    mass = float(tt.total(solution.train))
    return solution.change < 0.02 and 0 < mass < (1.1 if restless else 1.5)


_METHOD = als.Method(
    cold=als.Schedule(tolerance=3e-4, max_half_sweeps=40),
    warm=als.Schedule(tolerance=3e-3, max_half_sweeps=8),
    dampings=(0.25, 1.0, 4.0, 16.0),
    is_sound=_is_sound,
)


@dataclass(frozen=True)
class _Solved:
    """The solution at one θ. Both have their events in the solver's order."""

    theta: Tensor
    solution: als.Solution
    mass: float

    @property
    def q(self) -> tt.Train:
        first, *others = self.solution.train
        return [first / self.mass, *others]


class TTSolver(Solver):
    """Solves (I − Q)q = e₀ as a tensor train, normalised to sum to 1, on θ's device.

    Time and memory are polynomial in the number of events. Small entries can come out negative,
    which `ShiftedKLLoss` tolerates. Each call starts from the previous solution if θ is close, so
    values depend slightly on earlier calls. `report` says how accurate they are, and an
    `AccuracyWarning` is raised when the rank is too low.

    Args:
        rank: the rank of q. From 2^(d // 2) on, values and gradients are exact.
        adjoint_rank: the rank of the adjoint trains behind the gradient.
        reorder: arrange the events so that those that interact are neighbours in the train.
        seed: for the noise in a cold start.
    """

    name = "tt"
    signed = True

    def __init__(
        self, rank: int = 16, *, adjoint_rank: int = 8, reorder: bool = True, seed: int = 0
    ) -> None:
        self.rank = whole_number("rank", rank, least=1)
        self.adjoint_rank = whole_number("adjoint_rank", adjoint_rank, least=1)
        self.reorder, self.seed = reorder, whole_number("seed", seed)
        self._orderer = ordering.Orderer()
        self._forget()

    def __repr__(self) -> str:
        return f"TTSolver(rank={self.rank}, adjoint_rank={self.adjoint_rank})"

    def prob(self, theta: Tensor, states: Tensor) -> Tensor:
        order = np.arange(len(theta))
        if self.reorder and not tt.is_full_rank(len(theta), self.rank):
            order = self._orderer.order_for(theta.detach().cpu().numpy())
        setting = (self.rank, self.adjoint_rank, order.tolist())
        if setting != self._setting:
            self._forget(setting)
        index = torch.from_numpy(order).to(theta.device)
        return _Entries.apply(theta[index][:, index], states[:, index], self)

    def log_prob(self, theta: Tensor, states: Tensor) -> Tensor:
        q = self.prob(theta, states)
        if not (q > 0).all():
            raise ValueError(
                f"the tensor train of rank {self.rank} is not positive at {int((q <= 0).sum())} of "
                f"{len(q)} genotypes, so they have no logarithm; use AutoSolver (--solver auto), "
                "raise the rank, or pass model(states) to ShiftedKLLoss"
            )
        return q.log()

    def tensor_train(self, theta: Tensor) -> "tntorch.Tensor":
        """Return q_θ with mode i for event i.

        Permuting a train raises its rank, so if the solver has reordered the events, this is a
        solve of its own. Either way it is checked at genotypes drawn from θ.
        """
        import tntorch

        in_order = self
        if self.reorder:
            in_order = TTSolver(self.rank, reorder=False, seed=self.seed)
        generator = torch.Generator(theta.device).manual_seed(self.seed)
        in_order.prob(theta, sample_orders(theta, PROBES, generator).bool())
        self.report = in_order.report
        return tntorch.Tensor(
            [core[0].transpose(0, 1).clone() for core in in_order._solve(theta).q]
        )

    def _forget(self, setting: object = None) -> None:
        self._setting = setting
        self._solved: _Solved | None = None
        self._probes: StatesCache[Probes] = StatesCache()
        self._adjoints: StatesCache[Adjoints] = StatesCache()

    def _solve(self, theta: Tensor) -> _Solved:
        earlier = self._solved if self._solved and is_near(theta, self._solved.theta) else None
        if earlier and earlier.theta.equal(theta):
            return earlier
        everything = theta.new_ones(1, len(theta), dtype=torch.bool)
        operator, rhs = system_operator(theta, everything), unit_vectors(~everything)
        start = earlier.solution if earlier else None
        solution = als.solve(operator, rhs, _METHOD, rank=self.rank, seed=self.seed, start=start)
        if solution is None:
            raise ValueError(
                f"the tensor-train solve diverged at rank {self.rank} with every damping, as the "
                "rates lie too far apart; raise the rank, or use AutoSolver (--solver auto)"
            )
        self._solved = _Solved(theta, solution, float(tt.total(solution.train)))
        return self._solved

    def _evaluate(self, solved: _Solved, states: Tensor) -> Tensor:
        values = tt.entries(solved.q, states)
        error, residual = self._probes.get(states, Probes).measure(solved.theta, solved.q)
        self.report = TTReport(
            rank=self.rank,
            error=error,
            residual=residual,
            mass=solved.mass,
            negative_entries=int((values < 0).sum()),
            half_sweeps=solved.solution.half_sweeps,
            damping=solved.solution.damping,
        )
        self.report.warn_if_poor()
        return values

    def _new_adjoints(self, states: Tensor) -> Adjoints:
        rank = self.rank if tt.is_full_rank(states.shape[1], self.rank) else self.adjoint_rank
        return Adjoints(states, rank=rank, q_rank=self.rank, seed=self.seed)


class _Entries(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, theta: Tensor, states: Tensor, solver: TTSolver) -> Tensor:
        ctx.solver, ctx.states, ctx.solved = solver, states, solver._solve(theta.detach())
        return solver._evaluate(ctx.solved, states)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_q: Tensor) -> tuple[Tensor, None, None]:
        adjoints = ctx.solver._adjoints.get(ctx.states, ctx.solver._new_adjoints)
        return adjoints.gradient(ctx.solved.theta, ctx.solved.q, grad_q), None, None
