"""The options of a fit: their checks, their defaults, and their record."""

import hashlib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_skl import ShiftedKLLoss
from torch_skl.mhn.checks import real_number, whole_number
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.training.objective import Loss
from torch_skl.mhn.training.penalties import PENALTIES

OptimizerFactory = Callable[[Iterable[Tensor]], torch.optim.Optimizer]
OPTIMIZERS = ("lbfgs", "sgd", "adam")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that `fit` documents. None stands for the chosen method's default."""

    penalty: str = "l1"
    mask: Any = None
    loss: Loss | None = None
    optimizer: str | OptimizerFactory | None = None
    lr: float | None = None
    clip: float | None = None
    max_steps: int | None = None
    patience: int | None = None
    tol: float | None = None
    batch_size: int | None = None
    seed: int = 0

    def checked(self, model: MHN) -> "Options":
        """Return the options with plain numbers, and the mask as a bool tensor like θ."""
        if not isinstance(self.penalty, str) or self.penalty not in PENALTIES:
            raise ValueError(f"penalty must be one of {list(PENALTIES)}, got {self.penalty!r}")
        if not (self.optimizer in (None, *OPTIMIZERS) or callable(self.optimizer)):
            raise ValueError(
                f"optimizer must be one of {list(OPTIMIZERS)} or a function such as "
                f"`lambda params: torch.optim.RMSprop(params)`, got {self.optimizer!r}"
            )
        if callable(self.optimizer) and self.lr is not None:
            raise ValueError("lr has no effect on an optimizer that you make; set it there")
        _check_loss(self.loss)
        numbers: dict[str, Any] = {"seed": whole_number("seed", self.seed, least=0)}
        for name, least in (("max_steps", 0), ("patience", 1), ("batch_size", 1)):
            if getattr(self, name) is not None:
                numbers[name] = whole_number(name, getattr(self, name), least=least)
        for name in ("lr", "clip", "tol"):
            value = getattr(self, name)
            if value is not None and (name, value) != ("clip", math.inf):
                numbers[name] = real_number(name, value, zero=name == "tol")
        return replace(self, mask=_checked_mask(self.mask, model), **numbers)

    def with_defaults(self, **defaults: Any) -> "Options":
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})

    @property
    def static(self) -> bool:
        return isinstance(self.loss, ShiftedKLLoss) and self.loss.mode == "static"

    def record(self) -> dict[str, Any]:
        """Return the options as JSON values. The mask becomes the [row, column] of each zero."""
        return vars(self) | {
            "mask": None if self.mask is None else (~self.mask).nonzero().tolist(),
            "loss": describe(self.loss or ShiftedKLLoss()),
            "optimizer": describe(self.optimizer) if callable(self.optimizer) else self.optimizer,
            "clip": None if self.clip == math.inf else self.clip,
        }


def check_match(model: MHN, cohort: Cohort) -> None:
    """Refuse a model that cannot be fitted to this cohort."""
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
    unnamed = [f"E{i + 1}" for i in range(model.n_events)]
    if unnamed not in (list(model.names), list(cohort.names)):
        for i, (ours, theirs) in enumerate(zip(model.names, cohort.names, strict=True)):
            if ours != theirs:
                raise ValueError(
                    f"event {i + 1} is {ours!r} in the model and {theirs!r} in the cohort; put "
                    "the cohort's columns in the order of model.names"
                )
    if not model.theta.requires_grad or torch.is_inference_mode_enabled():
        raise ValueError("fitting needs gradients; unfreeze model.theta and leave inference mode")


def fingerprint(cohort: Cohort) -> str:
    """Return a digest of the cohort's genotypes and counts."""
    digest = hashlib.sha256(str(tuple(cohort.states.shape)).encode())
    digest.update(cohort.states.to("cpu", torch.uint8).numpy().tobytes())
    digest.update(cohort.counts.cpu().numpy().astype("<i8").tobytes())
    return digest.hexdigest()


def describe(thing: object) -> str:
    """Return a description that is the same in every run, so without memory addresses."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", getattr(thing, "__qualname__", None) or repr(thing))


def _check_loss(loss: object) -> None:
    if loss is not None and (not callable(loss) or isinstance(loss, type)):
        raise TypeError(f"loss must be callable as loss(q, p), like ShiftedKLLoss(), got {loss!r}")
    if isinstance(loss, nn.KLDivLoss):
        raise ValueError(
            "nn.KLDivLoss takes logarithms, but fit passes probabilities; the plain KL "
            "divergence is ShiftedKLLoss('static', eps=0)"
        )
    if isinstance(loss, ShiftedKLLoss) and (
        loss.log_input or loss.log_target or loss.reduction != "sum"
    ):
        raise ValueError(
            "fit passes probabilities and weighs λ against the summed loss; leave reduction, "
            "log_input and log_target of the ShiftedKLLoss at their defaults"
        )


def _checked_mask(mask: Any, model: MHN) -> Tensor | None:
    if mask is None:
        return None
    theta, d = model.theta, model.n_events
    labelled = any(isinstance(name, str) for name in getattr(mask, "columns", ()))
    if labelled and not list(mask.columns) == list(mask.index[:d]) == list(model.names):
        raise ValueError("the mask's rows and columns must be model.names, in that order")
    if not isinstance(mask, Tensor):
        mask = torch.from_numpy(np.array(mask, dtype=float))
    if mask.shape not in (theta.shape, (d, d)):
        raise ValueError(f"mask must have θ's shape {tuple(theta.shape)}, got {tuple(mask.shape)}")
    if not ((mask == 0) | (mask == 1)).all():
        raise ValueError("mask must hold only True (fitted) and False (held at zero)")
    if not mask.diagonal().all():
        raise ValueError(
            "mask is False where an effect is held at zero, so its diagonal, the base rates, must "
            "be True; if True marks the effects to hold, pass the opposite"
        )
    full = torch.ones_like(theta, dtype=torch.bool)
    full[: len(mask)] = mask.to(theta.device, torch.bool)
    return full
