"""Penalties on the effects, which are all of θ but the base rates on its diagonal."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.states import frequencies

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
        shares = frequencies(cohort.states, cohort.counts)
        variance = float((shares * (1 - shares)).mean())
        noise = max(variance, 1 / cohort.n_samples) ** 0.5 / cohort.n_samples**0.6
        # Among more pairs of events, more occur together by chance.
        return 0.5 * noise * max(1, cohort.n_events / 30) ** 0.28

    @abstractmethod
    def value(self, theta: Tensor) -> float:
        """Return λ times the penalty, without smoothing."""

    def smoothed(self, theta: Tensor) -> float:
        """Return the value that is minimised."""
        return self.value(theta)

    def slope(self, theta: Tensor) -> Tensor | float:
        """Return the gradient of its smooth part."""
        return 0.0

    def curvature(self, theta: Tensor) -> Tensor | float:
        """Estimate the diagonal of the smooth part's Hessian."""
        return 0.0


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

    def slope(self, theta: Tensor) -> Tensor:
        return 2 * self.weights * theta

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

    def smoothed(self, theta: Tensor) -> float:
        return float((self._shares * _pair_norms(theta, _mirrored(theta), SMOOTHING)).sum())

    def slope(self, theta: Tensor) -> Tensor:
        mirrored = _mirrored(theta)
        return self.weights * (theta - mirrored / 2) / _pair_norms(theta, mirrored, SMOOTHING)

    def curvature(self, theta: Tensor) -> Tensor:
        return self.weights / _pair_norms(theta, _mirrored(theta), SMOOTHING)


class Custom(Penalty):
    """A user's function of θ. Its terms in |θ_ij| are found, so that they give true zeros."""

    def __init__(self, lam: float, theta: Tensor, function: Callable[[Tensor], Tensor]) -> None:
        self.lam = lam
        self.function = function
        kinks = self._kinks(theta)
        self.l1 = kinks if kinks.any() else None

    def value(self, theta: Tensor) -> float:
        return self._evaluate(theta)[0]

    def slope(self, theta: Tensor) -> Tensor:
        gradient = self._evaluate(theta)[1]
        return gradient if self.l1 is None else gradient - self.l1 * theta.sign()

    def curvature(self, theta: Tensor) -> Tensor:
        """Return the secant from 0, which bounds the curvature of |θ|^p for p up to 2."""
        near = theta.where(theta.abs() > 1e-3, 1e-3)
        return (self.slope(near) / near).clamp(min=0)

    @torch.enable_grad()
    def _evaluate(self, theta: Tensor) -> tuple[float, Tensor]:
        leaf = theta.detach().double().requires_grad_()
        value = self.function(leaf.clone())
        if not isinstance(value, Tensor) or value.numel() != 1 or not value.requires_grad:
            raise ValueError("penalty(θ) must return one number, as a tensor differentiable in θ")
        (gradient,) = torch.autograd.grad(value, leaf)
        # Autograd gives NaN for the slope of √(θ²) at 0.
        gradient = gradient.masked_fill(gradient.isnan() & (theta == 0), 0)
        return self.lam * value.item(), self.lam * gradient.to(theta.dtype)

    def _kinks(self, theta: Tensor) -> Tensor:
        """Return half of each slope's jump at 0, where it has that jump whatever the others are.

        Any two places differ in some bit, so each entry is tried at 0 while any other is not.
        """
        places = torch.arange(theta.numel(), device=theta.device).view_as(theta)
        kinks = torch.full_like(theta, torch.inf)
        ones = torch.ones_like(theta)
        for bit in range(theta.numel().bit_length()):
            is_set = (places >> bit & 1).bool()
            for at_zero in (is_set, ~is_set):
                up, down = (
                    self._evaluate(ones.masked_fill(at_zero, side))[1] for side in (1e-30, -1e-30)
                )
                kinks = kinks.minimum((up - down) / 2).where(at_zero, kinks)
        return kinks.where(kinks > 1e-12 * self.lam, 0)


PENALTIES: dict[str, type[Penalty]] = {"l1": L1, "l2": L2, "symmetric": Symmetric}


def default_lam(penalty: str | Callable[[Tensor], Tensor], cohort: Cohort) -> float:
    """Return the penalty's default λ. A user's function gets that of L1."""
    return PENALTIES[penalty if isinstance(penalty, str) else "l1"].default_lam(cohort)


def make_penalty(penalty: str | Callable[[Tensor], Tensor], lam: float, theta: Tensor) -> Penalty:
    if isinstance(penalty, str):
        return PENALTIES[penalty](lam, theta)
    return Custom(lam, theta, penalty)


def _mirrored(theta: Tensor) -> Tensor:
    """θ_ji in place of θ_ij, and 0 in the observation row, whose entries have no partner."""
    d = theta.shape[1]
    return torch.cat([theta[:d].T, torch.zeros_like(theta[d:])])


def _pair_norms(theta: Tensor, mirrored: Tensor, smoothing: float) -> Tensor:
    return (theta * (theta - mirrored)).addcmul_(mirrored, mirrored).add_(smoothing).sqrt_()
