"""Cohorts, a dense reference objective, and solvers that misbehave on cue."""

import warnings
from dataclasses import dataclass

import torch

from tests.dense import dense_q, seeded_theta, state_index
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.base import AccuracyWarning, Report
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.training import fit


def simulated(d=4, n=500, seed=0):
    truth = MHN.from_theta(seeded_theta(d, seed), ExactSolver())
    return Cohort.from_samples(truth.sample(n, torch.Generator().manual_seed(seed)))


def fitted(cohort, lam=0.01, *, solver=None, observation=False, **options):
    model = MHN.from_cohort(cohort, solver or ExactSolver(), observation=observation)
    return model, fit(model, cohort, lam, **{"progress": False} | options)


def dense_nll(theta, cohort):
    d = theta.shape[1]
    if len(theta) > d:
        theta = theta[:d] - theta[d] * (1 - torch.eye(d))
    return -cohort.weights @ dense_q(theta)[state_index(cohort.states)].log()


def written_out(penalty, theta, smoothing=0.0):
    """The penalty, term by term."""
    rows, d = theta.shape
    effects = [theta[i, j] for i in range(rows) for j in range(d) if i != j]
    if penalty != "symmetric":
        return sum(abs(effect) if penalty == "l1" else effect**2 for effect in effects)
    pairs = [(theta[i, j], theta[j, i]) for i in range(d) for j in range(i)]
    pairs += [(omega, 0) for omega in theta[d:].flatten()]
    return sum((a**2 + b**2 - a * b + smoothing) ** 0.5 for a, b in pairs)


def violation(model, cohort, lam, penalty, mask=None):
    """How far θ is from the conditions for a minimum, by dense algebra and autograd."""
    theta = model.theta.detach().clone().requires_grad_()
    objective = dense_nll(theta, cohort) + lam * written_out(penalty, theta, 1e-5)
    slopes = torch.autograd.grad(objective, theta)[0].abs()
    if penalty == "l1":
        slopes = torch.where(theta == 0, (slopes - lam).clamp(min=0), slopes)
    return float((slopes if mask is None else slopes[mask]).max())


@dataclass(frozen=True, kw_only=True)
class ThetaReport(Report):
    theta: list

    def __str__(self):
        return f"θ = {self.theta}"


class Scripted(ExactSolver):
    """Exact, but counts its calls, and passes q through ``script(call number, q)``."""

    def __init__(self, script=lambda call, q: q):
        super().__init__()
        self.script, self.forwards, self.backwards = script, 0, 0

    def prob(self, theta, states):
        q = super().prob(theta, states)
        self.report = ThetaReport(theta=theta.tolist())
        self.forwards += 1
        if q.requires_grad:
            q.register_hook(self._count_backward)
        return self.script(self.forwards - 1, q)

    def _count_backward(self, gradient):
        self.backwards += 1


class Signed(Scripted):
    """Stands in for a tensor train."""

    signed = True

    def is_exact(self, states):
        return False


def raising(error, at):
    def script(call, q):
        if call == at:
            raise error
        return q

    return script


def negative_from(first):
    """A script that makes the last genotype's q negative from one call on."""
    return lambda call, q: q if call < first else torch.cat([q[:-1], q[-1:] - q[-1].item() - 1e-3])


def warning_always(call, q):
    warnings.warn(f"poor at call {call}", AccuracyWarning, stacklevel=1)
    return q
