"""`torch-skl fit`."""

import json
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from torch_skl import ShiftedKLLoss, __version__
from torch_skl.cli import summary
from torch_skl.cli.folder import OutputFolder
from torch_skl.cli.inputs import find_device, make_solver, print_notes, reading_options
from torch_skl.cli.output import FAILED, INTERRUPTED, note, say
from torch_skl.cli.review import Review
from torch_skl.cli.score import Score, latest_score, n_calls, score
from torch_skl.mhn import MHN, AutoSolver, Cohort, ExactSolver
from torch_skl.mhn.files import plain, read_mask
from torch_skl.mhn.ground_truth import random_theta
from torch_skl.mhn.states import frequencies
from torch_skl.mhn.training import FitResult, check_size, fit, process_group
from torch_skl.mhn.wording import listed

_STATUS = {"interrupted": INTERRUPTED, "not_finite": FAILED}
_LISTED_EVENTS = 30


def run(args: Namespace) -> int:
    folder = OutputFolder(args.output)
    with process_group() as rank:
        solver, device = make_solver(args), find_device(args.device)
        cohort = _cohort(args)
        cost = check_size(cohort)
        model = MHN.from_cohort(cohort, solver, observation=args.observation).to(device)
        mask = None if args.mask is None else read_mask(args.mask, model.names, args.observation)
        if rank == 0:
            folder.claim(args)
            _announce(args, cohort, cost)
        result = fit(
            model,
            cohort,
            args.lam,
            penalty=args.penalty,
            mask=mask,
            loss=None if args.eps is None else ShiftedKLLoss("static", eps=args.eps),
            optimizer=args.optimizer,
            lr=args.lr,
            max_steps=args.max_steps,
            batch_size=args.batch_size,
            seed=args.seed,
            checkpoint=folder.checkpoint,
            resume=args.resume,
            progress=not args.quiet,
        )
        interrupted = result.stop_reason == "interrupted"
        if interrupted and not (result.history or folder.checkpoint.is_file()):
            raise KeyboardInterrupt  # There is nothing to keep, or to replace earlier results with.

        # The model is written first, so that nothing that fails later can lose it.
        own = latest_score(result.nll, model.solver, cohort)
        model.metadata |= _record(args, cohort, result, own, repr(model.solver))
        if rank == 0:
            folder.start_with(model)
        approximate = model.solver.signed
        model.solver = AutoSolver(seed=args.seed)
        review = Review(model.cpu(), cohort)
        finished = result.stop_reason not in _STATUS
        if finished:
            with _resumable(folder):
                review.sample(args.uncertainty, args)

    if rank == 0:
        with _resumable(folder):
            # A tensor train's own likelihood is one that training has had time to exploit.
            likelihood = score(model, cohort) if approximate else own
            model.metadata["score"] = likelihood
            if finished:
                review.conclude(args.seed)
        folder.write_numbers(review)
        _print_outcome(args, review, result, own, likelihood)
        folder.write_pictures(review, result)
        if finished:
            folder.write_report(review, args)
        _close(folder, result)
    return _STATUS.get(result.stop_reason, 0)


def _cohort(args: Namespace) -> Cohort:
    options = reading_options(args)
    if args.data is not None:
        return Cohort.read(args.data, **options)
    if options:
        raise ValueError(f"--{next(iter(options)).replace('_', '-')} needs a DATA file to read")
    generator = torch.Generator().manual_seed(0)
    truth = MHN.from_theta(random_theta(12, generator=generator), ExactSolver())
    return Cohort.from_samples(truth.sample(1000, generator))


def _announce(args: Namespace, cohort: Cohort, cost: str | None) -> None:
    source = args.data or "the built-in simulated cohort, as no DATA was given"
    more = cohort.n_events - _LISTED_EVENTS
    print_notes(cohort, args)
    note(
        f"Fitting {cohort.n_samples:,} tumours with {cohort.n_events:,} events from {source}",
        f"Events: {', '.join(cohort.names[:_LISTED_EVENTS])}"
        + (f" and {more:,} more, all listed in report.html" if more > 0 else ""),
    )
    if cost is not None:
        warnings.warn(cost, stacklevel=1)
    shares = zip(cohort.names, frequencies(cohort.states, cohort.counts).tolist(), strict=True)
    if constant := [
        name for name, share in shares if min(share, 1 - share) * cohort.n_samples < 0.5
    ]:
        warnings.warn(
            f"events in no tumour or in all have no meaningful rate or effects: {listed(constant)}"
            "; leave them out with --drop",
            stacklevel=1,
        )


@contextmanager
def _resumable(folder: OutputFolder) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note(f"The model is saved in {folder.path}. To go on, repeat the command with --resume")
        raise


def _print_outcome(
    args: Namespace, review: Review, result: FitResult, own: Score, likelihood: Score
) -> None:
    outcome = {
        "events": review.model.names,
        "n_samples": review.cohort.n_samples,
        "n_calls": n_calls(review.cohort),
        "nll": likelihood.nll,
        "standard_error": likelihood.standard_error,
        "nll_solver": likelihood.solver,
        "lam": result.lam,
        "penalty": args.penalty,
        "objective": likelihood.nll + (result.objective - result.nll),
        "solver": own.solver,
        "report": own.report,
        "stop_reason": result.stop_reason,
        "findings": review.findings,
        "check": review.model.metadata.get("check"),
    }
    if args.json:
        say(json.dumps(plain(outcome)))
    else:
        say(*summary.fit_lines(result, likelihood, outcome), *summary.review_lines(review))


def _close(folder: OutputFolder, result: FitResult) -> None:
    note(folder.contents())
    if result.stop_reason == "interrupted":
        note("The model is the best so far. To go on, repeat the command with --resume")
    elif result.stop_reason == "max_steps":
        note("To go on, repeat the command with --resume and a higher --max-steps")
    else:
        folder.checkpoint.unlink(missing_ok=True)


def _record(
    args: Namespace,
    cohort: Cohort,
    result: FitResult,
    own: Score,
    solver_settings: str,
) -> dict[str, Any]:
    return {
        "torch_skl": __version__,
        "data": {
            "file": args.data and args.data.absolute().name,
            "options": reading_options(args),
            "n_samples": cohort.n_samples,
        },
        "fit": plain(result),
        "solver": {"name": own.solver, "settings": solver_settings, "report": own.report},
    }
