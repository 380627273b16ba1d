"""A fit made ready: a model and cohort that match, the stepper, and the complete options."""

import hashlib
import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from torch_skl import shifted_kl_div
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.parameters import pack
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.checkpoints import Checkpoint
from torch_skl.mhn.training.likelihood import Likelihood
from torch_skl.mhn.training.objective import Objective
from torch_skl.mhn.training.options import Options, describe
from torch_skl.mhn.training.penalties import make_penalty
from torch_skl.mhn.training.shrinkage import Shrinkage
from torch_skl.mhn.training.size import check_size
from torch_skl.mhn.training.steppers import choose
from torch_skl.mhn.training.steppers.base import Stepper
from torch_skl.mhn.tumours import Tumours


class Setup:
    """Makes a stepper for any λ, on the cohort or on folds of it."""

    def __init__(
        self, model: MHN, cohort: Cohort, options: Options, checkpoint: Checkpoint | None
    ) -> None:
        check_match(model, cohort)
        _check_trainable(model)
        device = model.theta.device
        self.likelihood = Likelihood(Tumours.of(cohort, model).to(device), model.solver)
        options = options.checked(model)
        self._kind, self.options = choose(self.likelihood, options)
        earlier = {} if checkpoint is None else checkpoint.identity
        if options.optimizer is None and self.options.batch_size is None:
            # Sampled likelihoods were once fitted in batches by default. Such a fit goes on so.
            as_then: dict[str, Any] = {"optimizer": "adam", "batch_size": 512}
            if as_then.items() <= earlier.items():
                self._kind, self.options = choose(self.likelihood, replace(options, **as_then))
        #: A sentence on what the fit will cost, if that is much.
        self.cost = check_size(cohort, copies=self._kind.copies)

        self.start = distributed.from_first(pack(model.theta, model.beta).cpu()).to(device)
        theta, beta = self.likelihood.split(self.start)
        if beta is not None and model.beta is not None and model.beta.requires_grad:
            beta = torch.full_like(beta, math.nan)
        self._held = pack(self.options.held(theta), beta)

    def objective(self, likelihood: Likelihood, lam: float) -> Objective:
        penalty = make_penalty(self.options.penalty, lam, likelihood.split(self.start)[0])
        loss = self.options.loss or shifted_kl_div
        in_logs = self.options.likelihood_only and not likelihood.solver.signed
        shrinkage = Shrinkage(penalty, likelihood, self._held)
        return Objective(likelihood, shrinkage, None if in_logs else loss)

    def stepper(self, likelihood: Likelihood, lam: float, start: Tensor) -> Stepper:
        objective = self.objective(likelihood, lam)
        return self._kind(objective, objective.shrinkage.pinned(start), self.options)

    @torch.no_grad()
    def write(self, parameters: Tensor, model: MHN) -> None:
        theta, beta = self.likelihood.split(parameters)
        model.theta.copy_(theta)
        if beta is not None and model.beta is not None:
            model.beta.copy_(beta)

    def agree(self, settings: dict[str, Any], checkpoint: Checkpoint | None) -> None:
        """See that all processes, and the checkpoint, are of this very fit."""
        if checkpoint is None and distributed.size() == 1:
            return
        theta = self.likelihood.split(self.start)[0]
        identity = settings | {
            "cohort": _fingerprint(self.likelihood.tumours),
            "observation": len(theta) > theta.shape[1],
            "solver": describe(self.likelihood.solver),
        }
        if any(other != identity for other in distributed.gathered(identity)):
            raise ValueError(
                "all processes must fit the same cohort with the same solver and options"
            )
        del identity["max_steps"]
        if checkpoint is not None:
            checkpoint.claim(identity)


def check_match(model: MHN, cohort: Cohort) -> None:
    """Refuse a model that is not one of this cohort's events and covariates."""
    if not isinstance(model, MHN) or not isinstance(cohort, Cohort):
        raise TypeError(
            f"expected an MHN and a Cohort, got {type(model).__name__} and "
            f"{type(cohort).__name__}; see MHN.from_cohort and Cohort.from_samples"
        )
    if model.n_events != len(cohort.names):
        raise ValueError(
            f"the model has {model.n_events} events and the cohort {len(cohort.names)}; make the "
            "model with MHN.from_cohort(cohort)"
        )
    modelled = [] if model.encoding is None else model.encoding.names
    read = [] if cohort.covariates is None else [str(name) for name in cohort.covariates.columns]
    if sorted(modelled) != sorted(read):
        raise ValueError(
            f"the model has the covariates {modelled} and the cohort {read}; make the model with "
            f"MHN.from_cohort(cohort), or read the cohort with covariates={modelled or None}"
        )


def _check_trainable(model: MHN) -> None:
    if not all(isinstance(own, nn.Parameter | None) for own in (model.theta, model.beta)):
        raise ValueError(
            "fit sets θ and β directly, so it cannot follow a parametrisation; train this model in "
            "a loop of your own over model.parameters(), or use mask=, fixed= or penalty= instead"
        )
    if not model.theta.requires_grad or torch.is_inference_mode_enabled():
        raise ValueError("fitting needs gradients; unfreeze model.theta and leave inference mode")


def _fingerprint(tumours: Tumours) -> str:
    """Return a digest of all that is known of the tumours. What none has adds nothing to it."""
    digest = hashlib.sha256(str(tuple(tumours.present.shape)).encode())
    for part in vars(tumours).values():
        if part is not None:
            # Single precision hides the last digits, in which machines may standardise differently.
            kind = (
                "<f4" if part.is_floating_point() else "u1" if part.dtype == torch.bool else "<i8"
            )
            digest.update(part.cpu().numpy().astype(kind).tobytes())
    return digest.hexdigest()
