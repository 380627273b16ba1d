"""What a fitted model says about a whole cohort, and whether it describes that cohort."""

from torch_skl.mhn.analysis.chronology import Histories, histories
from torch_skl.mhn.analysis.goodness_of_fit import Check, check, check_draws
from torch_skl.mhn.analysis.predictions import predict

__all__ = ["Check", "Histories", "check", "check_draws", "histories", "predict"]
