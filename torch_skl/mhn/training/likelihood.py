"""A cohort's likelihood as a pure function of the parameters.

The parameters are one float64 matrix of d columns: the rows of θ, with or without the observation
row, and then those of βᵀ.
"""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.covariates import Encoding
from torch_skl.mhn.solvers.auto import AutoSolver
from torch_skl.mhn.solvers.base import Solver, keywords
from torch_skl.mhn.solvers.exact import ExactLikelihood, ExactSolver
from torch_skl.mhn.solvers.paths import PathSolver
from torch_skl.mhn.states import split_states

Floats = NDArray[np.float64]
Matrix = TypeVar("Matrix", Tensor, Floats)


def stack(theta: Tensor, beta: Tensor | None) -> Tensor:
    """Return a copy of θ and β as the matrix of parameters."""
    return (
        torch.cat([theta] if beta is None else [theta, beta.T.to(theta.device)]).detach().double()
    )


class Likelihood:
    """The mean negative log-likelihood (nll) of a cohort, by a solver, on a device."""

    def __init__(
        self,
        cohort: Cohort,
        solver: Solver,
        encoding: Encoding | None = None,
        *,
        device: torch.device | None = None,
    ) -> None:
        self.solver, self.device = solver, device or cohort.states.device
        self.states, self.unknown = split_states(cohort.states.to(self.device))  # (n, d)
        self.counts, self.n_samples = cohort.counts.to(self.device), cohort.n_samples
        #: The encoded covariates, (n, c).
        self.design = None
        if encoding is not None:
            self.design = encoding.encode(cohort.covariates).to(self.device)
        self.n_columns = 0 if self.design is None else self.design.shape[1]
        #: Whether values and gradients are exact, as a line search needs.
        self.exact = solver.is_exact(self.states, **self._typical_keywords())
        #: What the solver has to say against this fit, if anything.
        self.advice = solver.vet(self.states, **self._typical_keywords())

    @cached_property
    def weights(self) -> Tensor:
        return self.counts.double() / self.n_samples

    def part(self, rows: Tensor | slice, solver: Solver | None = None) -> "Likelihood":
        """Return these rows' terms of the sum, perhaps by another solver."""
        part = copy.copy(self)
        for name in ("weights", "_prepared"):
            vars(part).pop(name, None)
        for name in ("states", "unknown", "counts", "design"):
            if (values := getattr(self, name)) is not None:
                setattr(part, name, values[rows])
        part.solver = solver or self.solver
        return part

    def recounted(self, counts: Tensor) -> "Likelihood":
        """Return the likelihood of a cohort that has each row so many times."""
        other = self.part(counts > 0)
        other.counts, other.n_samples = counts[counts > 0], int(counts.sum())
        return other

    def rough_solver(self, seed: int) -> Solver:
        """Return the solver, or if it samples, a quicker one with paths of this seed's own."""
        if not self.exact and isinstance(self.solver, PathSolver | AutoSolver):
            return self.solver.coarse(seed)
        return self.solver

    def costs(self) -> Tensor:
        """Estimate the solver's relative work for each row."""
        return self.solver.costs(self.states, **self._typical_keywords())

    def split(self, parameters: Matrix) -> tuple[Matrix, Matrix | None]:
        """Return views of θ and β."""
        rows = len(parameters) - self.n_columns
        return parameters[:rows], parameters[rows:].T if self.n_columns else None

    def classical(self, parameters: Matrix) -> tuple[Matrix, Matrix | None]:
        """Return the (d, d) θ of the classical MHN with the same distribution, and β."""
        theta, beta = self.split(parameters)
        return to_classical(theta), beta

    def pull_back(self, into: Matrix, by_theta: Matrix, by_beta: Matrix | None) -> Matrix:
        """Write the parameters' gradient, given those of what `classical` returns."""
        d, rows = len(by_theta), len(into) - self.n_columns
        into[:d] = by_theta
        if rows > d:
            into[d] = omega_gradient(by_theta)
        if by_beta is not None:
            into[rows:] = by_beta.T
        return into

    def values(self, parameters: Tensor, *, logs: bool) -> Tensor:
        """Return log q or q at each row, differentiably."""
        theta, beta = self.classical(parameters)
        offsets = None if self.design is None or beta is None else self.design @ beta.T
        solve = self.solver.log_prob if logs else self.solver.prob
        return solve(theta, self.states, **keywords(offsets, self.unknown))

    def evaluate(self, parameters: Tensor) -> tuple[float, Tensor]:
        """Return the nll and its gradient, or infinity and NaNs if the rates overflow."""
        if not len(self.states):
            return 0.0, torch.zeros_like(parameters)
        if self._prepared is not None:
            value, gradient = self.nll_and_gradient(parameters.cpu().numpy())
            return value, torch.from_numpy(gradient).to(self.device)
        with torch.enable_grad(), unless_overflowing(parameters):
            leaf = parameters.detach().requires_grad_()
            nll = -self.weights @ self.values(leaf, logs=True)
            if nll.isfinite():
                return nll.item(), torch.autograd.grad(nll, leaf)[0]
        return math.inf, torch.full_like(parameters, math.nan)

    def nll_and_gradient(self, parameters: Floats) -> tuple[float, Floats]:
        """`evaluate` in NumPy. With exact values it adds only microseconds, from any thread."""
        if self._prepared is None:
            nll, gradient = self.evaluate(torch.from_numpy(parameters).to(self.device))
            return nll, gradient.cpu().numpy()
        solve, design = self._prepared
        theta, beta = self.classical(parameters)
        offsets = None if design is None or beta is None else design @ beta.T
        try:
            nll, by_theta, by_offsets = solve(theta, offsets)
        except ValueError:
            return math.inf, np.full_like(parameters, math.nan)
        by_beta = None if design is None or by_offsets is None else by_offsets.T @ design
        return nll, self.pull_back(np.empty_like(parameters), by_theta, by_beta)

    def curvature(self, parameters: Tensor) -> Tensor:
        """Estimate the Hessian's diagonal: about how often event i occurs when j is there."""
        states, d = self.states.double(), self.states.shape[1]
        weighted = states.T * self.weights  # (d, n)
        together = weighted @ states  # (d, d)
        frequencies = together.diagonal().clone()
        curvature = torch.empty_like(parameters)
        theta, beta = self.split(curvature)
        theta[:d] = together.addr_(frequencies, frequencies).div_(4)
        theta[d:] = frequencies
        theta.diagonal().copy_(frequencies)
        if self.design is not None and beta is not None:
            beta.copy_(weighted @ self.design.square())
        return curvature.add_(1 / self.n_samples)

    @cached_property
    def _prepared(self) -> tuple[ExactLikelihood, Floats | None] | None:
        """The compiled nll, and the distinct rows of the design; None if autograd must do it."""
        # A subclass may give other values than the compiled code.
        solver = self.solver.exact if type(self.solver) is AutoSolver else self.solver
        if type(solver) is not ExactSolver or not self.exact:
            return None
        design = groups = None
        if self.design is not None:
            design, groups = np.unique(self.design.cpu().numpy(), axis=0, return_inverse=True)
            groups = groups.ravel()
        return ExactLikelihood(
            self.states,
            -self.weights,
            groups=groups,
            unknown=self.unknown,
            max_events=solver.max_events,
        ), design

    def _typical_keywords(self) -> dict[str, Tensor]:
        """Return keywords whose offsets differ wherever the covariates do, as a fit's will."""
        if self.design is None:
            return keywords(None, self.unknown)
        beta = np.random.default_rng(0).normal(size=(self.n_columns, 1))
        shifts = self.design @ torch.from_numpy(beta).to(self.device)
        return keywords(shifts.expand(self.states.shape), self.unknown)


def to_classical(theta: Matrix) -> Matrix:
    """Fold any observation row into the effects, which keeps the distribution."""
    d = theta.shape[1]
    if len(theta) == d:
        return theta
    classical = theta[:d] - theta[d]
    classical[range(d), range(d)] = theta.diagonal()
    return classical


def omega_gradient(by_theta: Matrix) -> Matrix:
    """Return the gradient in the observation row, given that in what `to_classical` returns."""
    return by_theta.diagonal() - by_theta.sum(0)


@contextmanager
def unless_overflowing(parameters: Tensor) -> Iterator[None]:
    """Skip the rest of the block if a solver refuses parameters whose rates may be out of range."""
    try:
        yield
    except ValueError:
        if parameters.abs().sum(1).max() < 300:
            raise
