"""A cohort of tumours, held as its distinct genotypes and their counts."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Cohort:
    states: Tensor  # (n, d) int64, distinct rows of 0 and 1
    counts: Tensor  # (n,) int64
    names: list[str]

    @property
    def n_samples(self) -> int:
        return int(self.counts.sum())

    @property
    def weights(self) -> Tensor:
        return self.counts.double() / self.n_samples

    @classmethod
    def from_samples(cls, samples: object, names: list[str] | None = None) -> "Cohort":
        states, counts = torch.as_tensor(samples).long().unique(dim=0, return_counts=True)
        return cls(states, counts, names or [f"E{i + 1}" for i in range(states.shape[1])])
