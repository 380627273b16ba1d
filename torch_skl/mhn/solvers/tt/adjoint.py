"""The gradient Σ_x w_x z_xᵀ(∂Q/∂θ)q̃, with one adjoint z_x = (I − Q)⁻ᵀe_x for each genotype.

z_x is zero outside the subsets of x, so it needs sites for x's events only.
A single train for Σ_x w_x z_x would be cheaper, but that sum is too rough for any useful rank.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.solvers.lattice import substitution
from torch_skl.mhn.solvers.lattice.cover import Batch, cover
from torch_skl.mhn.solvers.lattice.train_entries import train_entries
from torch_skl.mhn.solvers.tt import als
from torch_skl.mhn.solvers.tt.kronecker import bilinear_form
from torch_skl.mhn.solvers.tt.system import is_near, system_operator, unit_vectors
from torch_skl.mhn.solvers.tt.train import Train, restrict, stacked

_METHOD = als.Method(
    cold=als.Schedule(tolerance=0.03, max_half_sweeps=12),
    warm=als.Schedule(tolerance=0.2, max_half_sweeps=2),
    dampings=(1.0, 4.0, 16.0, 64.0),
    is_sound=lambda solution: solution.change < 1,
)
_BATCH_BYTES = 2**27
_WARM_START_BYTES = 2**30


def substitution_limit(n_events: int) -> int:
    """The most events for which a genotype is solved on its subsets rather than as a train.

    Substitution is the cheaper of the two up to about 16. The limit stays well below d, so that
    the whole state space is never formed.
    """
    return max(0, min(16, n_events - 3))


@dataclass
class _TrainBatch:
    rows: Tensor
    #: The events that are sites of each row's train: its own, and others to even out their number.
    chosen: Tensor
    keeps_solution: bool
    solution: als.Solution | None = None


class Adjoints:
    """The adjoint systems of fixed states (n, d), with their warm starts."""

    def __init__(self, states: Tensor, *, rank: int, q_rank: int, seed: int) -> None:
        self.states, self.rank, self.seed = states, rank, seed
        self.solved_at: Tensor | None = None
        d = states.shape[1]
        # The substitution kernels are CPU code, so other devices solve everything as trains.
        limit = substitution_limit(d)
        is_light = (states.sum(1) <= limit) & (states.device.type == "cpu")
        self.light_rows = is_light.nonzero()[:, 0].cpu().numpy()
        self.lattices: list[Batch] = cover(
            states[is_light].cpu().contiguous().numpy(), limit, batch_states=2**limit
        )
        # For each genotype, `bilinear_form` holds two (2, rank, terms, q_rank) products a site.
        size = max(1, _BATCH_BYTES // (32 * d * (d + 1) * rank * max(rank, q_rank)))
        kept_batches = _WARM_START_BYTES // (16 * d * rank**2 * size)
        heavy_rows = states.sum(1).argsort(stable=True)[len(self.light_rows) :]
        self.trains = [
            _TrainBatch(rows, _evened_out(states[rows]), number < kept_batches)
            for number, rows in enumerate(heavy_rows.split(size))
            if len(rows)
        ]

    def gradient(self, theta: Tensor, q: Train, weights: Tensor) -> Tensor:
        """Return the gradient (d, d) of Σ_x weights[x] · q(x)."""
        return self._by_substitution(theta, q, weights) + self._by_trains(theta, q, weights)

    def _by_substitution(self, theta: Tensor, q: Train, weights: Tensor) -> Tensor:
        if not self.lattices:
            return torch.zeros_like(theta)
        rates = substitution.Rates.of(theta.numpy())
        cores = stacked(q).numpy()
        light_weights = weights.numpy()[self.light_rows]
        total = np.zeros(theta.shape)
        for batch in self.lattices:
            entries = train_entries(cores, batch)
            total += substitution.gradient(rates, batch, entries, light_weights)[0]
        return torch.from_numpy(total)

    def _by_trains(self, theta: Tensor, q: Train, weights: Tensor) -> Tensor:
        total = torch.zeros_like(theta)
        is_warm = self.solved_at is not None and is_near(theta, self.solved_at)
        self.solved_at = None  # Until every batch has moved on to this θ.
        variable = theta.clone().requires_grad_()
        for batch in self.trains:
            transposed = [site.transposed() for site in system_operator(theta, batch.chosen)]
            rhs = unit_vectors(self.states[batch.rows][batch.chosen].view(len(batch.rows), -1))
            start = batch.solution if is_warm else None
            z = als.solve(transposed, rhs, _METHOD, rank=self.rank, seed=self.seed, start=start)
            if z is None:
                raise ValueError(
                    f"the adjoint solves diverged at adjoint_rank={self.rank}; raise it, or use "
                    "AutoSolver (--solver auto)"
                )
            batch.solution = z if batch.keeps_solution else None
            with torch.enable_grad():
                operator = system_operator(variable, batch.chosen)
                form = bilinear_form(z.train, operator, restrict(q, batch.chosen))
                form = form @ weights[batch.rows]
            total -= torch.autograd.grad(form, variable)[0]
        self.solved_at = theta
        return total


def _evened_out(states: Tensor) -> Tensor:
    """Add absent events to each state (n, d) until all have the same number, and at least one."""
    sizes = states.sum(1, keepdim=True)
    return states | ((~states).cumsum(1) <= sizes.max().clamp(min=1) - sizes)
