"""`torch-skl score`."""

import json
from argparse import Namespace
from dataclasses import dataclass

import torch

from torch_skl.cli.inputs import find_device, make_solver
from torch_skl.cli.output import say
from torch_skl.cli.record import read_cohort
from torch_skl.mhn import MHN, Cohort
from torch_skl.mhn.files import plain
from torch_skl.mhn.solvers.base import Report, Solver
from torch_skl.mhn.wording import counted


@dataclass(frozen=True)
class Score:
    nll: float
    #: Of sampling paths, not of the cohort; None where nothing was sampled.
    standard_error: float | None
    solver: str
    report: Report | None

    def __str__(self) -> str:
        if self.standard_error is not None:
            return f"{self.nll:.6f} +/- {self.standard_error:.2g} (standard error of sampling)"
        return f"{self.nll:.10f} ({'exact' if self.solver == 'exact' else 'approximate'})"


def latest_score(nll: float, solver: Solver, cohort: Cohort) -> Score:
    """Describe an nll that the solver has just computed."""
    # An automatic solver that samples nothing is the exact one.
    if getattr(solver.report, "n_sampled", None) == 0:
        return Score(nll, None, "exact", solver.report)
    errors = getattr(solver, "standard_errors", None)
    error = None if errors is None else float((cohort.weights * errors.cpu()).norm())
    return Score(nll, error, solver.name, solver.report)


@torch.no_grad()
def score(model: MHN, cohort: Cohort) -> Score:
    log_q = model.log_prob(cohort.states, covariates=cohort.covariates, orders=cohort.orders)
    nll = -float(cohort.weights @ log_q.cpu())
    return latest_score(nll, model.solver, cohort)


def n_calls(cohort: Cohort) -> int:
    return 0 if cohort.orders is None else int(cohort.counts[cohort.orders["row"].tolist()].sum())


def calls_lines(calls: int) -> list[str]:
    """Say that an nll includes calls, if it does."""
    text = f"calls      {counted(calls, 'call')} of order; the nll is that of events and calls"
    return [text] if calls else []


def run(args: Namespace) -> int:
    model = MHN.load(args.model, make_solver(args)).to(find_device(args.device))
    cohort = read_cohort(model, args)
    result = score(model, cohort)
    if args.json:
        sizes = {"events": model.names, "n_samples": cohort.n_samples, "n_calls": n_calls(cohort)}
        say(json.dumps(sizes | plain(result)))
    else:
        say(
            f"cohort     {cohort.n_samples:,} tumours, {model.n_events} events",
            *calls_lines(n_calls(cohort)),
            f"solver     {result.solver} ({result.report})",
            f"nll        {result}",
        )
    return 0
