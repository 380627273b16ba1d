"""The entry points: `fit` and `cross_validate`."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import torch
from torch import Tensor

from torch_skl.mhn.checks import real_number, whole_number
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.base import AccuracyWarning
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.checkpoints import Checkpoint
from torch_skl.mhn.training.cross_validation import CrossValidation, default_path, split, walk_path
from torch_skl.mhn.training.loop import Plan, run
from torch_skl.mhn.training.method import Step
from torch_skl.mhn.training.objective import Loss
from torch_skl.mhn.training.options import (
    OptimizerFactory,
    Options,
    check_match,
    describe,
    fingerprint,
)
from torch_skl.mhn.training.penalties import PENALTIES

FOLDS = 5
_NO_PROGRESS = (
    "no step improved on the starting θ, which is returned unchanged. Unless it was fitted before, "
    "the tensor train is too rough to learn from: raise the rank, lower lr, or use AutoSolver "
    "(--solver auto)"
)


@dataclass(frozen=True, kw_only=True)
class FitResult:
    """How a fit went. The fitted θ is in the model.

    Attributes:
        objective: ``nll`` + λ·penalty, unsmoothed, at the θ left in the model.
        nll: the mean negative log-likelihood there, by the model's solver.
        negatives: how many genotypes have a negative probability there. If any do, they enter
            ``nll`` with the dynamic shift, and ``message`` says so.
        lam: the λ that was used.
        optimizer: ``"lbfgs"``, ``"sgd"``, ``"adam"``, or the name of your factory.
        stop_reason: ``"converged"``, ``"no_improvement"``, ``"max_steps"``,
            ``"shift_too_small"``, ``"not_finite"``, ``"solver_failed"`` or ``"interrupted"``.
        message: the same for a person to read.
        best_step: the step whose θ is in the model.
        history: ``objective`` and ``negatives`` at each step; step 0 is the start.
        settings: every option, with defaults filled in, as JSON values.
        cross_validation: the scores behind ``lam="cv"``, else None.
    """

    objective: float
    nll: float
    negatives: int
    lam: float
    optimizer: str
    stop_reason: str
    message: str
    best_step: int
    history: list[Step] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    cross_validation: CrossValidation | None = field(repr=False)


def fit(
    model: MHN,
    cohort: Cohort,
    lam: float | Literal["cv"] | None = None,
    *,
    penalty: str = "l1",
    mask: Any = None,
    loss: Loss | None = None,
    optimizer: str | OptimizerFactory | None = None,
    lr: float | None = None,
    clip: float | None = None,
    max_steps: int | None = None,
    patience: int | None = None,
    tol: float | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
) -> FitResult:
    """Minimise loss + λ·penalty from the model's θ, and leave the best θ in the model.

    Ctrl-C ends the fit with the best θ so far. Under ``torchrun`` the processes share the work.

    Args:
        model: usually ``MHN.from_cohort(cohort, solver)``.
        cohort: the tumours, with the model's events in the model's order.
        lam: λ, or ``"cv"`` to choose it by `cross_validate`. The default falls with the
            cohort's size.
        penalty: ``"l1"``, which gives true zeros, ``"l2"`` or ``"symmetric"``. It covers the
            effects and the observation row, and never the base rates.
        mask: booleans of θ's shape; False holds that effect at zero, as in the mhn package.
        loss: a `ShiftedKLLoss` (default: dynamic), or any function of (q, p) to a scalar.
        optimizer: ``"lbfgs"``, ``"sgd"``, ``"adam"``, or a function from parameters to a
            ``torch.optim`` optimiser. Default: ``"lbfgs"`` with an exact solver or a static
            shift, unless ``lr``, ``clip`` or ``batch_size`` is given; else ``"sgd"`` with a tensor
            train on the whole cohort; else ``"adam"``.
        lr: the step size of ``"sgd"`` and ``"adam"``.
        clip: the largest norm of the gradient, or ``math.inf``. Not for ``"lbfgs"``.
        max_steps: the most steps to take. With batches, a step is a pass over the cohort.
        patience: progress is judged over this many steps.
        tol: the fall in the objective that counts as no progress.
        batch_size: distinct genotypes in each mini-batch.
        seed: shuffles batches and folds. Solvers have seeds of their own.
        checkpoint: a file in which to keep the fit's progress.
        resume: continue from ``checkpoint`` if it exists. Only ``max_steps`` may have changed.
        progress: show a progress bar on stderr.

    Example:
        >>> from torch_skl.mhn import MHN, Cohort, ExactSolver, fit
        >>> cohort = Cohort.from_samples([[0, 0], [1, 0], [1, 0], [1, 1]])
        >>> model = MHN.from_cohort(cohort, ExactSolver())
        >>> fit(model, cohort, lam=0.01, progress=False).stop_reason
        'converged'
    """
    options = Options(
        penalty=penalty,
        mask=mask,
        loss=loss,
        optimizer=optimizer,
        lr=lr,
        clip=clip,
        max_steps=max_steps,
        patience=patience,
        tol=tol,
        batch_size=batch_size,
        seed=seed,
    )
    validated = isinstance(lam, str)
    if validated and lam != "cv":
        raise ValueError(f'lam must be a number, "cv" or None, got {lam!r}')
    plan = _plan(model, cohort, options, validated=validated)
    default = PENALTIES[penalty].default_lam(cohort)
    chosen = default if lam is None or validated else real_number("lam", lam, zero=True)
    settings = {"lam": "cv" if validated else chosen} | plan.options.record()
    file = _open(checkpoint, resume, model, cohort, settings)

    with _borrowed(model, file) as start:
        scores, doubts, cut_short = None, list[Warning](), False
        if validated:
            splits, path = split(cohort, FOLDS, plan.options.seed), default_path(cohort, penalty)
            scores, fold_theta, doubts = walk_path(
                plan, model, splits, path, checkpoint=file, progress=progress
            )
            chosen = path[0] if scores is None else scores.lam
            if cut_short := scores is None or scores.interrupted:
                start.copy_(fold_theta)
        method = plan.start(model, cohort, chosen, start)
        try:
            if cut_short:
                reason, why = "interrupted", "interrupted in cross-validation; θ is one fold's"
            else:
                reason, why = run(method, checkpoint=file, progress=progress)
        finally:
            start.copy_(method.theta)
        best_step, final = method.kept or (0, None)
        # A sampling solver's standard errors are those of its latest call, so make that this θ.
        sampled = not (model.solver.signed or model.solver.is_exact(method.objective.states))
        if final is None or not final.complete or sampled:
            final = method.objective.score(method.theta)

    model.solver.report = final.report
    message = f"Stopped at step {max(len(method.history) - 1, 0)}: {why}."
    if final.negatives:
        message += f" {final.negatives} genotypes have q < 0 and enter nll with the dynamic shift."
    if reason in ("not_finite", "solver_failed"):
        doubts.append(RuntimeWarning(message))
    elif model.solver.signed and reason == "no_improvement" and best_step == 0:
        doubts.append(AccuracyWarning(_NO_PROGRESS))
    _warn([*final.warnings, *doubts])
    nll = distributed.from_first(final.nll)
    return FitResult(
        objective=nll + method.objective.penalty.value(final.theta),
        nll=nll,
        negatives=final.negatives,
        lam=chosen,
        optimizer=str(settings["optimizer"]),
        stop_reason=reason,
        message=message,
        best_step=best_step,
        history=method.history,
        settings=settings,
        cross_validation=scores,
    )


def cross_validate(
    model: MHN,
    cohort: Cohort,
    *,
    lams: Iterable[float] | None = None,
    folds: int = FOLDS,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
    **options: Any,
) -> CrossValidation:
    """Score each λ by the likelihood of held-out tumours. The model is left as it was.

    Each fold starts at the model's θ with the largest λ, and goes on from there to the next.
    Ctrl-C returns the scores of the values of λ that are finished, if there are any.

    Args:
        model: gives the solver and the starting θ.
        cohort: its tumours are dealt into ``folds`` folds, shuffled by ``seed``.
        lams: the values of λ. Default: nine, in factors of 2 around `fit`'s default.
        options: those of `fit`, as are ``checkpoint``, ``resume`` and ``progress``.
    """
    if unknown := sorted(options.keys() - vars(Options()).keys()):
        raise TypeError(f"cross_validate() has no option {unknown[0]!r}")
    plan = _plan(model, cohort, Options(seed=seed, **options), validated=True)
    path = default_path(cohort, plan.options.penalty) if lams is None else lams
    path = sorted({real_number("each of lams", lam, zero=True) for lam in path}, reverse=True)
    if not path:
        raise ValueError("lams is empty; pass at least one λ, or None for the default path")
    splits = split(cohort, whole_number("folds", folds, least=2), plan.options.seed)
    settings = {"lam": path, "folds": len(splits)} | plan.options.record()
    file = _open(checkpoint, resume, model, cohort, settings)
    report = model.solver.report
    with _borrowed(model, file):
        scores, _, doubts = walk_path(plan, model, splits, path, checkpoint=file, progress=progress)
    model.solver.report = report
    if scores is None:
        raise KeyboardInterrupt
    _warn(doubts)
    return scores


def _plan(model: MHN, cohort: Cohort, options: Options, *, validated: bool) -> Plan:
    check_match(model, cohort)
    distributed.join()
    plan = Plan.choose(model, cohort, options.checked(model))
    per_genotype = isinstance(getattr(options.loss, "eps", None), Tensor)
    if per_genotype and (validated or plan.options.batch_size is not None):
        raise ValueError("folds and batches change the genotypes; give the loss a number as eps")
    return plan


def _open(
    path: str | os.PathLike[str] | None,
    resume: bool,
    model: MHN,
    cohort: Cohort,
    settings: dict[str, Any],
) -> Checkpoint | None:
    """Open the checkpoint, if any, once all processes are known to be making the same fit."""
    if resume and path is None:
        raise ValueError("resume=True needs the checkpoint to resume from; pass checkpoint=PATH")
    if path is None and distributed.size() == 1:
        return None
    identity = settings | {
        "cohort": fingerprint(cohort),
        "observation": model.observation,
        "solver": describe(model.solver),
    }
    differs = torch.tensor(identity != distributed.from_first(identity), device=model.theta.device)
    if distributed.total(differs.double()):
        raise ValueError("all processes must fit the same cohort with the same solver and options")
    del identity["max_steps"]
    return None if path is None else Checkpoint(path, identity, resume=resume)


@contextmanager
def _borrowed(model: MHN, checkpoint: Checkpoint | None) -> Iterator[Tensor]:
    """Lend the model out in float64 for trial values of θ. Yield the θ that it gets back."""
    own = model.theta.data
    kept = distributed.from_first(own.double().cpu()).to(own.device, copy=True)
    model.theta.data = kept.clone()
    try:
        with distributed.interrupts_in_step():
            yield kept
    finally:
        model.theta.data = own
        with torch.no_grad():
            model.theta.copy_(kept)
        if checkpoint is not None:
            checkpoint.flush()


def _warn(doubts: Iterable[Warning]) -> None:
    if distributed.rank() == 0:
        for doubt in {str(doubt): doubt for doubt in doubts}.values():
            warnings.warn(doubt, stacklevel=3)
