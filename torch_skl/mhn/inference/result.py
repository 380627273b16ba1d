"""What `posterior` returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.checks import real_number
from torch_skl.mhn.inference.findings import Finding, likelier_sign, select
from torch_skl.mhn.inference.running import Sample
from torch_skl.mhn.model import MHN

if TYPE_CHECKING:
    import pandas as pd

_TAIL, _NORMAL_TAIL = 0.05, 1.6449


class Posterior:
    """Draws of θ from its posterior, and what they say about the effects.

    Attributes:
        names: the d events.
        method: ``"quick"``, whose intervals and probabilities are approximate, or ``"full"``.
        prior: the prior's name, or ``"custom"`` for a function.
        lam: the prior's λ, or None for the sparse prior.
        problems: a sentence for each sign that the chains have not mixed. Each was also a warning.
    """

    def __init__(
        self, sample: Sample, names: list[str], *, method: str, prior: str, lam: float | None = None
    ) -> None:
        self.names, self.method, self.prior, self.lam = list(names), method, prior, lam
        self.problems: list[str] = []
        self._draws, self._if_present, self._statistics = sample

    @cached_property
    def draws(self) -> Tensor:
        """(chains, draws, d or d + 1, d), on the CPU: float64, or float32 past 128 MiB."""
        return torch.from_numpy(self._draws.dense())

    @cached_property
    def mean(self) -> Tensor:
        """The mean of the draws: a θ for `MHN.from_theta`."""
        return torch.from_numpy(self._draws.mean())

    def effects(self) -> "pd.DataFrame":
        """Return a row for each effect of one event on another, surest first.

        The columns are ``cause``, ``target``, ``mean``, the 90% interval from ``low`` to ``high``,
        and the ``probability`` that the effect is there with its likelier sign. Under the sparse
        prior the interval also holds 90% of what the effect may be if it is not 0.
        """
        import pandas as pd

        causes, targets = np.nonzero(~np.eye(len(self.names), dtype=bool))
        mean, low, high, probability = columns = np.zeros((4, len(causes)))
        for part in self._draws.parts(len(causes)):
            values = self._draws.at(targets[part], causes[part])
            mean[part], probability[part] = values.mean(1), likelier_sign(values)[1]
            seen = np.flatnonzero(probability[part] > _TAIL / 2)
            columns[1:3, part.start + seen] = np.quantile(values[seen], [_TAIL, 1 - _TAIL], axis=1)
        if self._if_present is not None:
            # Else a weak effect, which is 0 in most draws, would get the interval from 0 to 0.
            centre, spread = (each[targets, causes] for each in self._if_present)
            spread = np.where(probability < 1, _NORMAL_TAIL * spread, np.nan)
            low, high = np.fmin(low, centre - spread), np.fmax(high, centre + spread)
        order = np.lexsort((-np.abs(mean), -probability))
        names = pd.Index(self.names)
        return pd.DataFrame(
            {
                "cause": names[causes[order]],
                "target": names[targets[order]],
                "mean": mean[order],
                "low": np.minimum(low, mean)[order],
                "high": np.maximum(high, mean)[order],
                "probability": probability[order],
            }
        )

    def findings(self, fdr: float = 0.1) -> list[Finding]:
        """Return the supported pairs, surest first. At most a share ``fdr`` should be false.

        A cause is named only if its own effect has a probability of at least 1 − ``fdr`` / 2.
        """
        if real_number("fdr", fdr, zero=True) > 1:
            raise ValueError(f"fdr is a share between 0 and 1, such as 0.1, got {fdr!r}")
        return select(self._draws, self.names, float(fdr), zeros=self.prior == "sparse")

    def to_arviz(self) -> Any:
        """Return ArviZ's InferenceData, with ``theta`` by chain, draw, target and cause."""
        import arviz

        last_row = "Observation"
        while last_row in self.names:
            last_row += " rate"
        targets = [*self.names, last_row][: self._draws.shape[2]]
        return arviz.from_dict(
            posterior={"theta": self.draws.numpy()},
            sample_stats=self._statistics,
            coords={"target": targets, "cause": self.names},
            dims={"theta": ["target", "cause"]},
        )

    def __repr__(self) -> str:
        chains, draws, _, d = self._draws.shape
        method = "quick, so intervals are approximate" if self.method == "quick" else self.method
        return f"Posterior({d} events, {self.prior} prior, {chains} × {draws} draws; {method})"


def needs_observation(model: MHN, post: Posterior) -> bool:
    """Whether a classical θ's effects mostly make up for its missing observation row.

    A row ω has the same distribution as −ω_j added to every effect of event j. This is true if
    such terms, for the ω_j whose sign ``post`` is sure of, are over half of all effects' size.
    """
    d = model.n_events
    if model.observation or post._draws.shape[2] == d:
        return False
    omega = post._draws.at(np.full(d, d), np.arange(d))
    stand_ins = np.where(likelier_sign(omega)[1] > 1 - _TAIL, -omega.mean(1), 0)
    effects = model.theta.detach().cpu().double().numpy() * (1 - np.eye(d))
    shared = np.minimum(np.abs(effects), np.abs(stand_ins))[effects * stand_ins > 0]
    return bool(shared.sum() > np.abs(effects).sum() / 2)
