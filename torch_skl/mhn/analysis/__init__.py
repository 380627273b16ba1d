"""What a fitted model says about a whole cohort, and whether it describes that cohort."""

from torch_skl.mhn.analysis.goodness_of_fit import Check, check

__all__ = ["Check", "check"]
