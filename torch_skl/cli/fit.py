"""`torch-skl fit`."""

import json
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import torch

from torch_skl import ShiftedKLLoss, __version__
from torch_skl.cli.inputs import find_device, make_solver, reading_options
from torch_skl.cli.output import FAILED, INTERRUPTED, claim, note, say
from torch_skl.cli.score import Score, latest_score, score
from torch_skl.mhn import MHN, AutoSolver, Cohort, ExactSolver
from torch_skl.mhn.files import plain, read_mask
from torch_skl.mhn.simulation import random_theta
from torch_skl.mhn.tables.source import listed
from torch_skl.mhn.training import FitResult, fit, process_group

CHECKPOINT = "checkpoint.pt"
PICTURES = ("theta.png", "network.png", "training.png", "cv.png")
_STATUS = {"interrupted": INTERRUPTED, "not_finite": FAILED}


def run(args: Namespace) -> int:
    with process_group() as rank:
        solver, device = make_solver(args), find_device(args.device)
        cohort = _cohort(args)
        model = MHN.from_cohort(cohort, solver, observation=args.observation).to(device)
        mask = None if args.mask is None else read_mask(args.mask, model.names, args.observation)
        if rank == 0:
            _claim_folder(args)
            _announce(args, cohort)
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
            checkpoint=args.output / CHECKPOINT,
            resume=args.resume,
            progress=not args.quiet,
        )
    begun = result.history or (args.output / CHECKPOINT).is_file()
    if result.stop_reason == "interrupted" and not begun:
        raise KeyboardInterrupt  # There is nothing to keep, or to replace earlier results with.
    if rank == 0:
        _finish(args, model, cohort, result)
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


def _announce(args: Namespace, cohort: Cohort) -> None:
    for line in cohort.notes:
        note(line)
    source = args.data or "the built-in simulated cohort, as no DATA was given"
    note(f"Fitting {cohort.n_samples:,} tumours with {len(cohort.names)} events from {source}")
    counts = (cohort.counts @ cohort.states).tolist()
    pairs = zip(cohort.names, counts, strict=True)
    if constant := [name for name, count in pairs if count in (0, cohort.n_samples)]:
        warnings.warn(
            f"events in no tumour or in all have no meaningful rate or effects: {listed(constant)}"
            "; leave them out with --drop",
            stacklevel=1,
        )


def _claim_folder(args: Namespace) -> None:
    checkpoint = args.output / CHECKPOINT
    unfinished = checkpoint.is_file()
    if unfinished and not (args.resume or args.force):
        raise ValueError(
            f"{args.output} holds an unfinished fit; add --resume to go on with it or --force to "
            "start afresh, or choose another -o"
        )
    files = [args.output / name for name in ("model.json", "theta.csv", *PICTURES)]
    claim(files, args, overwrite=unfinished)
    if unfinished and not args.resume:
        checkpoint.unlink()
    elif args.resume:
        note(f"Resuming from {checkpoint}" if unfinished else "No checkpoint yet; starting afresh")


def _finish(args: Namespace, model: MHN, cohort: Cohort, result: FitResult) -> None:
    """Write the model first, so that nothing that fails later can lose it."""
    folder: Path = args.output
    likelihood = latest_score(result.nll, model.solver, cohort)
    solver, report = likelihood.solver, likelihood.report
    metadata = {
        "torch_skl": __version__,
        "data": {
            "file": args.data and args.data.name,
            "options": reading_options(args),
            "n_samples": cohort.n_samples,
        },
        "solver": {"name": solver, "settings": repr(model.solver), "report": report},
        "fit": result,
    }
    try:
        model.save(folder / "model.json", metadata=metadata)
        for name in ("theta.csv", *PICTURES):  # Those of an earlier fit would pass for this one's.
            (folder / name).unlink(missing_ok=True)
        model.save(folder / "theta.csv")
    except OSError as error:
        if (folder / CHECKPOINT).is_file():
            error.strerror = f"{error.strerror}; mend that and add --resume to keep this fit"
        raise

    if model.solver.signed:
        # A tensor train's own likelihood is an approximation that training has had time to exploit.
        likelihood = score(MHN.from_theta(model.theta, AutoSolver(seed=args.seed)), cohort)
    summary = {
        "events": model.names,
        "n_samples": cohort.n_samples,
        "nll": likelihood.nll,
        "standard_error": likelihood.standard_error,
        "nll_solver": likelihood.solver,
        "lam": result.lam,
        "penalty": args.penalty,
        "objective": likelihood.nll + (result.objective - result.nll),
        "solver": solver,
        "report": report,
        "stop_reason": result.stop_reason,
    }
    model.save(folder / "model.json", metadata=metadata | {"score": likelihood})
    if args.json:
        say(json.dumps(plain(summary)))
    else:
        _describe(model, result, likelihood, summary)

    _draw(folder, model, result)
    written = [name for name in ("model.json", "theta.csv", *PICTURES) if (folder / name).exists()]
    note(f"Wrote {', '.join(written)} in {folder}")
    if result.stop_reason == "interrupted":
        note("The model is the best so far. To go on, repeat the command with --resume")
    elif result.stop_reason == "max_steps":
        note("To go on, repeat the command with --resume and a higher --max-steps")
    else:
        (folder / CHECKPOINT).unlink(missing_ok=True)


def _describe(model: MHN, result: FitResult, likelihood: Score, summary: dict[str, Any]) -> None:
    origin = ", chosen by cross-validation" if result.cross_validation else ""
    judged = f", by the {likelihood.solver} solver after the fit" if model.solver.signed else ""
    say(
        f"solver     {summary['solver']} ({summary['report']})",
        f"training   {result.message}",
        f"lam        {result.lam:.4g} ({summary['penalty']} penalty{origin})",
        f"nll        {likelihood}{judged}",
        f"objective  {summary['objective']:.6f}",
    )
    for sign, kind in ((1, "promoting"), (-1, "inhibiting")):
        effects = [f"  {effect}" for effect in model.strongest_effects(5, sign=sign)]
        say("", f"Strongest {kind} effects:" if effects else f"No {kind} effects.", *effects)


def _draw(folder: Path, model: MHN, result: FitResult) -> None:
    try:
        from torch_skl.mhn import plots

        figures = [
            plots.plot_theta(model),
            plots.plot_network(model),
            plots.plot_training(result.history, best_step=result.best_step),
        ]
        if result.cross_validation is not None:
            figures.append(plots.plot_cross_validation(result.cross_validation))
        for figure, name in zip(figures, PICTURES, strict=False):
            plots.save_figure(figure, folder / name)
    except Exception as error:  # Whatever went wrong, the fit has succeeded.
        warnings.warn(
            f"the model is saved, but its plots failed ({error}); try `torch-skl plot`",
            stacklevel=1,
        )
