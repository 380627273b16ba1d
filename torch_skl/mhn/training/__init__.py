"""Fitting an MHN to a cohort.

`fitting.fit` checks its `options`, and `loop` then advances one `method` (`quasi_newton`,
`first_order` or `stochastic`) on an `objective`: the loss plus one of the `penalties`.
"""

from torch_skl.mhn.training.cross_validation import CrossValidation
from torch_skl.mhn.training.distributed import process_group
from torch_skl.mhn.training.fitting import FitResult, cross_validate, fit
from torch_skl.mhn.training.method import Step

__all__ = ["CrossValidation", "FitResult", "Step", "cross_validate", "fit", "process_group"]
