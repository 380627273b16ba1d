"""How close a fitted θ is to the true one, on held-out tumours drawn afresh from the truth."""

from typing import Any

import torch
from torch import Tensor

from torch_skl.mhn import MHN, AutoSolver, Cohort, ExactSolver

HELD_OUT = 10_000
#: Enough to put the sampler's error in a held-out mean near 0.001.
PATHS = 64
STRONG = 1.0
HEADER = ["Gap closed", "Strong effects found", "Among the leading", "Non-zero effects"]


class Judge:
    def __init__(self, truth: Tensor, cohort: Cohort) -> None:
        generator = torch.Generator().manual_seed(0)
        self.truth = truth
        self.held_out = MHN.from_theta(truth, ExactSolver()).sample(HELD_OUT, generator).bool()
        self.true = self._nlls(truth)
        self.independent = self._nlls(MHN.from_cohort(cohort, ExactSolver()).theta)

    def __call__(self, theta: Tensor) -> dict[str, Any]:
        fitted = self._nlls(theta)
        gains, gaps = self.independent - fitted, self.independent - self.true
        share = gains.mean() / gaps.mean()
        return {
            "independence_nll": float(self.independent.mean()),
            "fitted_nll": float(fitted.mean()),
            "true_nll": float(self.true.mean()),
            "gap_closed": float(share),
            "gap_closed_error": float((gains - share * gaps).std() / gaps.mean() / HELD_OUT**0.5),
        } | _recovery(theta, self.truth)

    def _nlls(self, theta: Tensor) -> Tensor:
        return -AutoSolver(PATHS).log_prob(theta.detach(), self.held_out)


def cells(figures: dict[str, Any]) -> list[Any]:
    """Format a judge's figures to go under `HEADER`."""
    return [
        f"{figures['gap_closed']:.1%} ± {figures['gap_closed_error']:.1%}",
        f"{figures['found']} of {figures['strong']}",
        figures["found_among_leading"],
        f"{figures['non_zero']:,}",
    ]


def _recovery(theta: Tensor, truth: Tensor) -> dict[str, int]:
    """Count the strong true effects that the fit has with the right sign."""
    fitted, true = (matrix.clone().fill_diagonal_(0).flatten() for matrix in (theta, truth))
    strong = true.abs() >= STRONG
    found = strong & (fitted * true > 0)
    leading = fitted.abs().topk(int(strong.sum())).indices
    return {
        "strong": int(strong.sum()),
        "found": int(found.sum()),
        "found_among_leading": int(found[leading].sum()),
        "non_zero": int(fitted.count_nonzero()),
    }
