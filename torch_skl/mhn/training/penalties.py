"""Penalties on the effects: every entry of θ but the base rates on its diagonal."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torch_skl.mhn.cohort import Cohort

#: s under the square roots of the symmetric penalty, as in the published fits.
SMOOTHING = 1e-5


class Penalty(ABC):
    """λ times a penalty, seen by an optimiser as ``l1``·|θ| plus a smooth part."""

    #: The weight of |θ| for each entry, or None if the penalty is smooth.
    l1: Tensor | None = None

    def __init__(self, lam: float, theta: Tensor) -> None:
        self.weights = torch.full_like(theta, lam).fill_diagonal_(0)

    @staticmethod
    def default_lam(cohort: Cohort) -> float:
        """Return a λ that follows the gradient's sampling noise; see benchmarks/default_lambda."""
        frequencies = cohort.weights @ cohort.states.double()
        variance = float((frequencies * (1 - frequencies)).mean())
        noise = max(variance, 1 / cohort.n_samples) ** 0.5 / cohort.n_samples**0.6
        # Among more pairs of events, more occur together by chance.
        return 0.5 * noise * max(1, cohort.n_events / 30) ** 0.28

    @abstractmethod
    def value(self, theta: Tensor) -> float:
        """Return λ times the penalty, without smoothing."""

    def smoothed(self, theta: Tensor) -> tuple[float, Tensor | float]:
        """Return the value that is minimised, and the gradient of its smooth part."""
        return self.value(theta), 0.0

    def curvature(self, theta: Tensor) -> Tensor | float:
        """Estimate the diagonal of the smooth part's Hessian."""
        return 0.0

    def steepest(self, theta: Tensor, gradient: Tensor) -> Tensor:
        """Add the L1 term to a gradient; at θ = 0, its subgradient that leaves the least."""
        if self.l1 is None:
            return gradient
        at_zero = soft_threshold(gradient, self.l1)
        return torch.where(theta == 0, at_zero, gradient + self.l1 * theta.sign())

    def stop_at_zero(self, moved: Tensor, theta: Tensor, steepest: Tensor) -> Tensor:
        """Set to 0 the effects that a move from θ took across the L1 term's kink, or up it."""
        if self.l1 is None:
            return moved
        side = torch.where(theta == 0, -steepest, theta)
        return moved.masked_fill((moved * side <= 0) & (self.l1 > 0), 0)


class L1(Penalty):
    """Σ |θ_ij|."""

    def __init__(self, lam: float, theta: Tensor) -> None:
        super().__init__(lam, theta)
        self.l1 = self.weights

    def value(self, theta: Tensor) -> float:
        return float((self.weights * theta.abs()).sum())


class L2(Penalty):
    """Σ θ_ij²."""

    @staticmethod
    def default_lam(cohort: Cohort) -> float:
        """Return the λ of a normal prior on the effects, whose weight falls as 1/n."""
        return 3 / cohort.n_samples

    def value(self, theta: Tensor) -> float:
        return float((self.weights * theta.square()).sum())

    def smoothed(self, theta: Tensor) -> tuple[float, Tensor]:
        return self.value(theta), 2 * self.weights * theta

    def curvature(self, theta: Tensor) -> Tensor:
        return 2 * self.weights


class Symmetric(Penalty):
    """Σ_{i<j} √(θ_ij² + θ_ji² − θ_ij θ_ji) + Σ_j |ω_j|."""

    def __init__(self, lam: float, theta: Tensor) -> None:
        super().__init__(lam, theta)
        # Both entries of a pair carry half of the pair's term.
        self._shares = self.weights.clone()
        self._shares[: theta.shape[1]] /= 2

    @staticmethod
    def default_lam(cohort: Cohort) -> float:
        """Return more than for L1, since one term covers two effects."""
        return 1.4 * L1.default_lam(cohort)

    def value(self, theta: Tensor) -> float:
        return float((self._shares * _pair_norms(theta, _mirrored(theta), 0)).sum())

    def smoothed(self, theta: Tensor) -> tuple[float, Tensor]:
        mirrored = _mirrored(theta)
        norms = _pair_norms(theta, mirrored, SMOOTHING)
        return float((self._shares * norms).sum()), self.weights * (theta - mirrored / 2) / norms

    def curvature(self, theta: Tensor) -> Tensor:
        return self.weights / _pair_norms(theta, _mirrored(theta), SMOOTHING)


PENALTIES: dict[str, type[Penalty]] = {"l1": L1, "l2": L2, "symmetric": Symmetric}


def soft_threshold(values: Tensor, threshold: Tensor) -> Tensor:
    """Move each value towards 0 by its threshold, and no further than 0."""
    return values - values.clamp(-threshold, threshold)


def _mirrored(theta: Tensor) -> Tensor:
    """θ_ji in place of θ_ij, and 0 in the observation row, whose entries have no partner."""
    d = theta.shape[1]
    return torch.cat([theta[:d].T, torch.zeros_like(theta[d:])])


def _pair_norms(theta: Tensor, mirrored: Tensor, smoothing: float) -> Tensor:
    return (theta * (theta - mirrored)).addcmul_(mirrored, mirrored).add_(smoothing).sqrt_()
