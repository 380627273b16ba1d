"""A model, a cohort and a mask, as the arrays that every sampler needs."""

from functools import cached_property
from itertools import groupby

import numpy as np
import torch
from numpy.typing import NDArray

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.inference.draws import Floats, Ints
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.exact import ExactLikelihood, ExactSolver
from torch_skl.mhn.tumours import Tumours

#: Samplers do without the exact likelihood if its gradient should take longer than this.
_EXACT_SECONDS = 0.01


class Problem:
    """Holds copies, so nothing that a sampler does can reach the model."""

    def __init__(self, model: MHN, cohort: Cohort, free: NDArray[np.bool_]) -> None:
        self.tumours = Tumours.of(cohort, model).to("cpu")
        self.theta = model.theta.detach().cpu().double().numpy().copy()
        #: The entries of θ that are not held at 0.
        self.free = free
        present, unknown = self.tumours.present, self.tumours.unknown
        self.present = present.numpy()
        self.unknown = np.zeros_like(self.present) if unknown is None else unknown.numpy()
        self.counts = self.tumours.counts.numpy()
        self.n_tumours, self.n_events = cohort.n_samples, cohort.n_events
        #: The distinct rows of encoded covariates, and which of them each row of the cohort has.
        self.design: Floats = np.zeros((1, 0))
        self.groups: Ints = np.zeros(len(self.counts), np.int64)
        self.beta: Floats = np.zeros((self.n_events, 0))
        #: Each covariate's columns.
        self.covariates: list[list[int]] = []
        if model.encoding and model.beta is not None and self.tumours.design is not None:
            design = self.tumours.design.numpy()
            self.design, groups = np.unique(design, axis=0, return_inverse=True)
            self.groups = groups.ravel().astype(np.int64)
            self.beta = model.beta.detach().cpu().double().numpy().copy()
            names = [column.covariate for column in model.encoding.columns]
            self.covariates = [
                list(part) for _, part in groupby(range(len(names)), names.__getitem__)
            ]

    @cached_property
    def tumour_rows(self) -> Ints:
        """Each tumour's row of the cohort."""
        return np.arange(len(self.counts)).repeat(self.counts)

    @cached_property
    def exact(self) -> ExactLikelihood | None:
        """The exact log-likelihood, as a function of θ and the groups' offsets, if it is cheap."""
        present, unknown = torch.from_numpy(self.present), torch.from_numpy(self.unknown)
        costs = 1e-9 * ExactSolver().costs(present, unknown=unknown)
        # Genotypes share their work, but not by more than this.
        if costs.max() > _EXACT_SECONDS or costs.sum() > 10 * _EXACT_SECONDS:
            return None
        exact = ExactLikelihood(self.tumours, groups=self.groups)
        return exact if 1e-9 * exact.cost <= _EXACT_SECONDS else None

    @cached_property
    def holders(self) -> np.ndarray:
        """The number of tumours that are known to have each event."""
        rows, events = self.present.nonzero()
        return np.bincount(events, self.counts[rows], self.n_events)

    @cached_property
    def odds(self) -> Floats:
        """Each event's odds, with half a tumour added on either side."""
        rows, events = self.unknown.nonzero()
        known = self.n_tumours - np.bincount(events, self.counts[rows], self.n_events)
        return (self.holders + 0.5) / (known - self.holders + 0.5)

    @cached_property
    def overlaps(self) -> Floats:
        """How many tumours have both of two events, or would by chance if that is more."""
        from scipy.sparse import csr_array

        tumours = csr_array(self.present).astype(np.float64)[self.tumour_rows]
        by_chance = np.outer(self.holders, self.holders) / self.n_tumours
        return np.maximum((tumours.T @ tumours).toarray(), by_chance)

    @cached_property
    def _average_design(self) -> Floats:
        return np.bincount(self.groups, self.counts) @ self.design / self.n_tumours

    def base_shift(self, beta: Floats) -> Floats:
        """Return what to add to log base rates that were drawn with this β, to suit the model's.

        The average tumour keeps its rates, which unlike the base rates the data do fix.
        """
        return (beta - self.beta) @ self._average_design
