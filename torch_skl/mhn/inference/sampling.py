"""The entry point: `posterior`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.result import Posterior
from torch_skl.mhn.inference.sparse import sampler
from torch_skl.mhn.model import MHN
from torch_skl.mhn.training.driver import progress_bar
from torch_skl.mhn.training.options import Options


def posterior(
    model: MHN,
    cohort: Cohort,
    prior: str | Callable[[Tensor], Tensor] = "sparse",
    *,
    lam: float | None = None,
    method: str = "auto",
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    mask: Any = None,
    progress: bool = True,
) -> Posterior:
    """Draw θ from its posterior given the cohort. The model is left as it was."""
    if prior != "sparse" or lam is not None:
        raise ValueError("prior must be 'sparse', which takes no lam")
    options = Options(mask=mask, seed=seed).checked(model)
    free = np.ones(model.theta.shape, bool) if mask is None else options.mask.cpu().numpy()
    problem = Problem(model, cohort, free)
    if method == "auto":
        method = "full" if sampler.sweep_seconds(problem) < 2e-3 else "quick"
    with progress_bar(progress, desc="posterior", unit=" sweeps") as bar:
        kept, if_present = sampler.sample(
            problem, quick=method == "quick", draws=draws, chains=chains, seed=seed, bar=bar
        )
    return Posterior(kept, model.names, method=method, prior="sparse", if_present=if_present)
