"""What a fit minimises: the loss on a cohort plus a penalty, with its gradient."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_skl import shifted_kl_div
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.base import AccuracyWarning, Report
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.penalties import Penalty

Loss = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """The objective at one θ. Its tensors are never changed in place."""

    theta: Tensor
    #: Loss + the cohort's entropy + λ·penalty. Without shifts, the first two add up to `nll`.
    objective: float
    #: The same with the penalty smoothed: what `gradient` belongs to.
    smoothed: float
    #: Of all but the L1 term; 0 for effects that are held at zero.
    gradient: Tensor
    nll: float
    negatives: int
    #: Whether `nll`, `report` and `warnings` are about this very θ and the whole cohort.
    complete: bool = False
    report: Report | None = None
    warnings: tuple[Warning, ...] = ()

    @property
    def finite(self) -> bool:
        return math.isfinite(self.smoothed + float(self.gradient.sum()))


class Objective:
    """Evaluates a model on a cohort. ``loss=None`` is the dynamic shifted KL divergence."""

    def __init__(
        self, model: MHN, cohort: Cohort, penalty: Penalty, loss: Loss | None, mask: Tensor | None
    ) -> None:
        self.model, self.penalty, self.loss, self.mask = model, penalty, loss, mask
        self.states = cohort.states.to(model.theta.device, torch.bool)  # (n, d)
        self.weights = cohort.weights.to(model.theta.device, torch.float64)  # (n,)
        self.n_samples = cohort.n_samples
        self._shard = self._own_share(self.states)

    def __call__(self, theta: Tensor, batch: Tensor | None = None) -> Evaluation:
        """Evaluate at θ, with one solve and one backward pass.

        With ``batch``, indices of genotypes drawn uniformly, the result is an unbiased estimate.
        """
        states, weights, shard, scale = self.states, self.weights, self._shard, 1.0
        if batch is not None:
            states, weights = states[batch], weights[batch]
            shard, scale = self._own_share(states), len(self.states) / len(batch)
        logs = self.loss is None and not self.model.solver.signed

        with torch.enable_grad(), _held_back() as held:
            own_states = states if shard is None else states[shard]
            own = theta.new_full((len(own_states),), math.nan)
            with _unless_overflowing(theta):
                own = self._solve(theta, own_states, logs)
            values = own.detach()
            if shard is not None:
                values = distributed.total(torch.zeros_like(weights).index_put((shard,), values))
            nll, negatives = _nll(values, weights, logs)
            loss, slopes = (nll, -weights) if logs else self._loss(values, weights)
            gradient = torch.full_like(theta, math.nan if len(own) else 0.0)
            if len(own) and math.isfinite(loss):
                slopes = slopes if shard is None else slopes[shard]
                with _unless_overflowing(theta):
                    (gradient,) = torch.autograd.grad(own, self.model.theta, slopes)

        smoothed, penalty_gradient = self.penalty.smoothed(theta)
        gradient = scale * distributed.total(gradient) + penalty_gradient
        return Evaluation(
            theta=theta,
            objective=scale * loss + self.penalty.value(theta),
            smoothed=scale * loss + smoothed,
            gradient=self.masked(gradient),
            nll=scale * nll,
            negatives=negatives,
            complete=batch is None and shard is None,
            report=self.model.solver.report,
            warnings=tuple(held),
        )

    def score(self, theta: Tensor) -> Evaluation:
        """Evaluate nll + λ·penalty on the whole cohort, in this process and with no gradient."""
        logs = not self.model.solver.signed
        with torch.no_grad(), _held_back() as held:
            nll, negatives = _nll(self._solve(theta, self.states, logs), self.weights, logs)
        objective = nll + self.penalty.value(theta)
        return Evaluation(
            theta=theta,
            objective=objective,
            smoothed=objective,
            gradient=torch.zeros_like(theta),
            nll=nll,
            negatives=negatives,
            complete=True,
            report=self.model.solver.report,
            warnings=tuple(held),
        )

    def masked(self, values: Tensor) -> Tensor:
        """Return values with 0 for the effects that are held at zero."""
        return values if self.mask is None else values.where(self.mask, 0)

    def _solve(self, theta: Tensor, states: Tensor, logs: bool) -> Tensor:
        with torch.no_grad():
            self.model.theta.copy_(theta)
        return self.model.log_prob(states) if logs else self.model(states)

    def _loss(self, q: Tensor, p: Tensor) -> tuple[float, Tensor]:
        """Return the loss plus the entropy of p, and its gradient in q."""
        if not q.isfinite().all():
            return math.nan, q
        q = q.detach().requires_grad_()
        loss = (self.loss or shifted_kl_div)(q, p)
        if not isinstance(loss, Tensor) or loss.numel() != 1 or not loss.requires_grad:
            raise ValueError("loss(q, p) must return one number, as a tensor differentiable in q")
        return loss.item() + _entropy(p), torch.autograd.grad(loss, q)[0]

    def _own_share(self, states: Tensor) -> Tensor | None:
        if distributed.size() == 1:
            return None
        shards = distributed.shards(self.model.solver.costs(states), distributed.size())
        return torch.tensor(shards[distributed.rank()], dtype=torch.int64, device=states.device)


def _nll(values: Tensor, p: Tensor, logs: bool) -> tuple[float, int]:
    """Return the mean negative log-likelihood and the number of negative probabilities.

    A negative probability has no logarithm, so it counts as in the dynamic shifted loss.
    """
    if logs:
        return -float(p @ values), 0
    negatives = int((values < 0).sum())
    if (values <= 0).any() and values.isfinite().all():
        return float(shifted_kl_div(values, p)) + _entropy(p), negatives
    return -float(p @ values.log()), negatives


def _entropy(p: Tensor) -> float:
    return -float(torch.xlogy(p, p).sum())


@contextmanager
def _unless_overflowing(theta: Tensor) -> Iterator[None]:
    """Skip the rest of the block if a solver refuses a θ whose rates may be out of range."""
    try:
        yield
    except ValueError:
        if theta.abs().sum(1).max() < 300:
            raise


@contextmanager
def _held_back() -> Iterator[list[Warning]]:
    """Collect accuracy warnings in place of showing them. Other warnings take their course."""
    held: list[Warning] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        show = warnings.showwarning

        def hold(message: Warning | str, *details: object, **options: object) -> None:
            if isinstance(message, AccuracyWarning):
                held.append(message)
            else:
                show(message, *details, **options)  # type: ignore[arg-type]

        warnings.showwarning = hold
        yield held
