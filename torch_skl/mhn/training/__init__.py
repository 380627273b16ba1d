"""Fitting an MHN to a cohort, in three layers.

1. The `objective` is a pure function of the parameters: the `likelihood` plus the `penalties`.
2. One of the `steppers` lowers it, a step at a time.
3. The `driver` runs any stepper, with `checkpoints`, in one process or several (`distributed`).

`fitting` has the entry points. Its `setup` checks the `options` and the `size`, takes the cheaper
of the `routes`, and hands the result to the model.
"""

from torch_skl.mhn.training.cross_validation import CrossValidation
from torch_skl.mhn.training.distributed import process_group
from torch_skl.mhn.training.fitting import cross_validate, fit
from torch_skl.mhn.training.result import FitResult
from torch_skl.mhn.training.size import check_size
from torch_skl.mhn.training.steppers.base import Step

__all__ = [
    "CrossValidation",
    "FitResult",
    "Step",
    "check_size",
    "cross_validate",
    "fit",
    "process_group",
]
