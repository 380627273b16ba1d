"""What the panel benchmarks share."""

import json
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from benchmarks import markdown
from torch_skl.mhn import Cohort
from torch_skl.mhn.solvers.base import Solver

RESULTS = Path(__file__).with_name("results")
#: Comparisons with exact values leave out tumours with more events.
MOST_EXACT_EVENTS = 22


def solve(solver: Solver, theta: Tensor, cohort: Cohort) -> tuple[Tensor, Tensor]:
    """Return log q at the cohort's genotypes, and the gradient of the mean log-likelihood."""
    theta = theta.clone().requires_grad_()
    log_q = solver.log_prob(theta, cohort.states.bool())
    return log_q.detach(), torch.autograd.grad(cohort.weights @ log_q, theta)[0]


def relative_error(estimate: Tensor, truth: Tensor) -> float:
    return float((estimate - truth).norm() / truth.norm())


def publish(name: str, figures: object, *tables: list[list[Any]], update_docs: bool) -> None:
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(figures, indent=1) + "\n")
    for table in map(markdown.table, tables):
        print(table)
        if update_docs:
            markdown.update("panels.md", table)
