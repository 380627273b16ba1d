"""Cohorts, a dense reference objective, and solvers that misbehave on cue."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from tests.dense import all_states, dense_prob, dense_q, seeded_theta
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.base import Report, Solver, warn_inaccurate
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.training import fit


def simulated(d=4, n=500, seed=0):
    q = dense_q(seeded_theta(d, seed)).numpy()
    return Cohort.from_samples(all_states(d)[np.random.RandomState(seed).choice(2**d, n, p=q)])


def mixed():
    """Tumours of three tissues and two ages, some with an unknown entry. No lung has E1."""
    random = np.random.RandomState(0)
    rows = []
    for tissue, n, shift in [
        ("lung", 90, [-30, 1, 0]),
        ("skin", 90, [1, -1, 0]),
        ("rare", 3, [5] * 3),
    ]:
        for age in (50, 70)[: n // 3]:
            q = dense_q(
                seeded_theta(3) + torch.tensor(shift).diag() + torch.eye(3) * (age - 60) / 20
            )
            for state in all_states(3)[random.choice(8, n, p=q.numpy())].tolist():
                rows.append([*state[:2], np.nan if random.rand() < 0.3 else state[2], tissue, age])
    table = pd.DataFrame(rows, columns=["E1", "E2", "E3", "tissue", "age"])
    table = table.value_counts(dropna=False, sort=False).reset_index()
    states, counts = torch.tensor(table.iloc[:, :3].to_numpy(float)), torch.tensor(table["count"])
    return Cohort(states, counts, ["E1", "E2", "E3"], covariates=table[["tissue", "age"]])


def fitted(cohort, lam=0.01, *, solver=None, observation=False, **options):
    model = MHN.from_cohort(cohort, solver or ExactSolver(), observation=observation)
    return model, fit(model, cohort, lam, **{"progress": False} | options)


def dense_nll(theta, cohort, offsets=None):
    d = theta.shape[1]
    if len(theta) > d:
        theta = theta[:d] - theta[d] * (1 - torch.eye(d))
    states, unknown = cohort.states == 1, cohort.states.isnan()
    return -cohort.weights @ dense_prob(theta, states, offsets=offsets, unknown=unknown).log()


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


class Scripted(Solver):
    """Exact, but counts its calls, and passes q through ``script(call number, q)``."""

    name = "scripted"

    def __init__(self, script=lambda call, q: q):
        self.exact = ExactSolver()
        self.script, self.forwards, self.backwards = script, 0, 0

    def __repr__(self):
        return repr(self.exact)

    def is_exact(self, states, **keywords):
        return not self.signed

    def log_prob(self, theta, states, **keywords):
        return self.prob(theta, states, **keywords).log()

    def prob(self, theta, states, **keywords):
        q = self.exact.prob(theta, states, **keywords)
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
    warn_inaccurate(f"poor at call {call}")
    return q
