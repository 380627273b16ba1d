"""Choosing λ by k-fold cross-validation along a warm-started path."""

import math
import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.checkpoints import Checkpoint
from torch_skl.mhn.training.loop import Plan, progress_bar, run
from torch_skl.mhn.training.penalties import PENALTIES


@dataclass(frozen=True)
class CrossValidation:
    """Held-out scores along a path of λ.

    Attributes:
        lams: the values of λ that were tried, largest first.
        nll: ``nll[i][k]`` is the mean negative log-likelihood of fold k, held out, at ``lams[i]``.
        interrupted: whether Ctrl-C cut the path short.
    """

    lams: list[float]
    nll: list[list[float]]
    interrupted: bool = False

    @property
    def mean(self) -> list[float]:
        """The mean over folds at each λ."""
        return [sum(scores) / len(scores) for scores in self.nll]

    @property
    def standard_error(self) -> list[float]:
        """The standard error of `mean` at each λ."""
        return [statistics.stdev(scores) / math.sqrt(len(scores)) for scores in self.nll]

    @property
    def best_lam(self) -> float:
        """The λ with the lowest mean."""
        return self.lams[self.mean.index(min(self.mean))]

    @property
    def lam(self) -> float:
        """The largest λ whose mean is within one standard error of the lowest."""
        best = self.lams.index(self.best_lam)
        limit = self.mean[best] + self.standard_error[best]
        return max(lam for lam, mean in zip(self.lams, self.mean, strict=True) if mean <= limit)


def default_path(cohort: Cohort, penalty: str) -> list[float]:
    """Return λ from 16 times the default down to a 16th of it, in factors of 2."""
    default = PENALTIES[penalty].default_lam(cohort)
    return [default * 2.0**power for power in range(4, -5, -1)]


def split(cohort: Cohort, folds: int, seed: int) -> list[tuple[Cohort, Cohort]]:
    """Deal the tumours, not the genotypes, into folds. Return each fold's (rest, fold)."""
    if folds > cohort.n_samples:
        raise ValueError(f"{folds} folds need at least {folds} tumours, got {cohort.n_samples}")
    counts = cohort.counts.cpu().numpy()
    tumours = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(counts)), counts))
    held_out = [np.bincount(tumours[k::folds], minlength=len(counts)) for k in range(folds)]
    return [(_recounted(cohort, counts - fold), _recounted(cohort, fold)) for fold in held_out]


def walk_path(
    plan: Plan,
    model: MHN,
    splits: Sequence[tuple[Cohort, Cohort]],
    lams: Sequence[float],
    *,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
) -> tuple[CrossValidation | None, Tensor, list[Warning]]:
    """Fit every fold at each λ in turn, each from its θ at the λ before. Changes the model's θ.

    Returns the scores (None if interrupted during the first λ), the first fold's θ at the λ that
    they choose, and warnings about the scores at that λ.
    """
    start = model.theta.detach().clone()
    # Replaced whole after each fit, so that Ctrl-C always finds it consistent.
    state: dict[str, Any] = {"scores": [], "thetas": [start] * len(splits), "first_fold": []}
    if checkpoint is not None:
        state = checkpoint.stages.get("cross_validation", state)
    total, done = len(lams) * len(splits), len(state["scores"])
    doubts: dict[float, list[Warning]] = {}
    bar = progress_bar(progress, desc="cross-validation", unit=" fits", total=total, initial=done)
    with bar, suppress(KeyboardInterrupt):
        for index in range(done, total):
            lam, fold = lams[index // len(splits)], index % len(splits)
            rest, held_out = splits[fold]
            method = plan.start(model, rest, lam, state["thetas"][fold].to(start.device))
            reason, explanation = run(method)
            if reason == "interrupted":
                break
            theta = method.theta
            score = plan.objective(model, held_out, lam).score(theta)
            nll = distributed.from_first(score.nll)
            if not math.isfinite(nll):
                raise ValueError(
                    f"the held-out likelihood of fold {fold + 1} at λ = {lam:g} is not finite; "
                    "try larger values of λ or a more accurate solver"
                )
            doubts.setdefault(lam, []).extend(score.warnings)
            if reason in ("shift_too_small", "not_finite", "solver_failed"):
                doubts[lam].append(RuntimeWarning(f"a fold's fit ended early: {explanation}"))
            state = {
                "scores": [*state["scores"], nll],
                "thetas": [theta if k == fold else old for k, old in enumerate(state["thetas"])],
                "first_fold": state["first_fold"] + [theta] * (fold == 0),
            }
            if checkpoint is not None:
                checkpoint.update("cross_validation", state)
            bar.update()

    scores, folds = state["scores"], len(splits)
    rows = [scores[i * folds : (i + 1) * folds] for i in range(len(scores) // folds)]
    if not rows:
        return None, state["thetas"][0].to(start.device), []
    result = CrossValidation(list(lams[: len(rows)]), rows, interrupted=len(scores) < total)
    theta = state["first_fold"][result.lams.index(result.lam)].to(start.device)
    return result, theta, doubts.get(result.lam, [])[:1]


def _recounted(cohort: Cohort, counts: np.ndarray) -> Cohort:
    new = torch.as_tensor(counts, device=cohort.counts.device)
    return Cohort(cohort.states[new > 0], new[new > 0], cohort.names)
