"""An observation MHN that lists each event's targets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import inlined_kernel, int64

#: Unsigned, since numba tests every signed index for being negative.
Indices = NDArray[np.uint32]
_LEAST_VECTORISED = 16
_VECTOR_GAIN = 4


class SparseMHN(NamedTuple):
    """The parameters as factors on rates. Samplers change the arrays in place."""

    base: Floats  # (d,)
    #: exp θ by [cause, target], with 0 on the diagonal since no event occurs twice.
    factors: Floats
    #: Row j begins with the ``n_targets[j]`` events whose factor from j is not 1. j is one of them.
    targets: Indices
    n_targets: Indices
    #: exp ω: (d,).
    observation: Floats
    #: exp of the covariates' offsets: (groups, d).
    scales: Floats

    @classmethod
    def without_effects(cls, base: Floats, scales: Floats) -> "SparseMHN":
        d = len(base)
        targets = np.zeros((d, d), np.uint32)
        targets[:, 0] = np.arange(d)
        return cls(base, 1 - np.eye(d), targets, np.ones(d, np.uint32), np.ones(d), scales)

    @classmethod
    def of_classical(cls, theta: Floats, offsets: Floats) -> "SparseMHN":
        """Take a classical θ, in which every event may affect every other."""
        d = len(theta)
        model = cls.without_effects(np.exp(theta.diagonal()), np.exp(offsets))
        model.factors[:] *= np.exp(theta.T)
        model.targets[:] = np.arange(d)
        model.n_targets[:] = d
        return model

    def theta(self) -> Floats:
        """Return θ with ω as its last row, and without the covariates."""
        factors = np.vstack([self.factors.T, self.observation])
        np.fill_diagonal(factors, self.base)
        return np.log(factors)

    def effects(self) -> tuple[Ints, Ints]:
        """Return the causes and the targets of the effects that are not 0."""
        widest = self.n_targets.max()
        causes, places = np.nonzero(np.arange(widest) < self.n_targets[:, None])
        targets = self.targets[causes, places].astype(np.int64)
        is_effect = causes != targets
        return causes[is_effect], targets[is_effect]

    def list_targets(self, cause: int) -> None:
        """Bring ``targets`` up to date with one row of ``factors``."""
        targets = np.flatnonzero(self.factors[cause] != 1)
        self.targets[cause, : len(targets)] = targets
        self.n_targets[cause] = len(targets)


@inlined_kernel
def affects_many(model: SparseMHN, event: int) -> bool:
    """Whether a loop over all events, which vectorises, is quicker than one over its targets."""
    return _LEAST_VECTORISED <= len(model.base) <= _VECTOR_GAIN * int64(model.n_targets[event])


@inlined_kernel
def write_base_rates(model: SparseMHN, group: int, rates: Floats) -> float:
    """Write the rates (d,) of a tumour without events, and return their sum."""
    total = 0.0
    for event in range(len(model.base)):
        rates[event] = model.base[event] * model.scales[group, event]
        total += rates[event]
    return total


@inlined_kernel
def gain_event(model: SparseMHN, event: int, rates: Floats) -> float:
    """Change a tumour's rates (d,) as this event does, and return the change in their sum."""
    change = 0.0
    if affects_many(model, event):
        factors = model.factors[event]
        for target in range(len(factors)):
            before = rates[target]
            rates[target] = before * factors[target]
            change += rates[target] - before
        return change
    for place in range(model.n_targets[event]):
        target = model.targets[event, place]
        before = rates[target]
        rates[target] = before * model.factors[event, target]
        change += rates[target] - before
    return change
