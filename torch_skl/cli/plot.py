"""`torch-skl plot`."""

from argparse import Namespace
from collections.abc import Callable

from torch_skl.cli.arguments import COHORT_PLOTS
from torch_skl.cli.inputs import cohort_for, given_covariates
from torch_skl.cli.output import claim, note
from torch_skl.cli.review import recorded_mask
from torch_skl.mhn import MHN, AutoSolver, plots
from torch_skl.mhn.analysis import check, histories
from torch_skl.mhn.inference import posterior
from torch_skl.mhn.plots.figure import Figure, image_format
from torch_skl.mhn.training import CrossValidation, Step


def run(args: Namespace) -> int:
    image_format(args.output)
    if (args.kind in COHORT_PLOTS) != (args.data is not None):
        raise ValueError(
            f"--kind {args.kind} needs the cohort; give DATA after MODEL"
            if args.data is None
            else f"--kind {args.kind} draws the model alone; leave out DATA"
        )
    if args.given and args.kind != "theta":
        raise ValueError("--given only changes base rates, which --kind theta draws; leave it out")
    model = MHN.load(args.model, AutoSolver(seed=args.seed))
    if args.given:
        model = model.given(given_covariates(model, args))
    figure = _curve(model, args) if args.kind in ("training", "cv") else _picture(model, args)
    claim([args.output], args)
    plots.save_figure(figure, args.output, dpi=args.dpi)
    note(f"Wrote {args.output}")
    return 0


def _picture(model: MHN, args: Namespace) -> Figure:
    top = {} if args.top is None else {"top": args.top}
    if args.data is None:
        of_model: dict[str, Callable[..., Figure]] = {
            "theta": plots.plot_theta,
            "network": plots.plot_network,
            "covariates": plots.plot_covariates,
        }
        return of_model[args.kind](model, **top)
    cohort = cohort_for(model, args)
    if args.kind == "oncoprint":
        return plots.plot_oncoprint(cohort, **top)
    if args.kind == "check":
        return plots.plot_check(check(model, cohort, seed=args.seed))
    if args.kind == "intervals":
        found = posterior(model, cohort, method="quick", mask=recorded_mask(model), seed=args.seed)
        return plots.plot_intervals(found, **top)
    of_histories = {
        "orders": plots.plot_order_tree,
        "precedence": plots.plot_precedence,
        "timeline": plots.plot_timeline,
    }
    return of_histories[args.kind](histories(model, cohort, seed=args.seed), **top)


def _curve(model: MHN, args: Namespace) -> Figure:
    try:
        fit = model.metadata["fit"]
        if args.kind == "cv":
            scores = fit["cross_validation"]
            return plots.plot_cross_validation(CrossValidation(scores["lams"], scores["nll"]))
        history = [Step(step["objective"], step["negatives"]) for step in fit["history"]]
        optimizer = fit.get("optimizer")
        return plots.plot_training(history, best_step=fit["best_step"], optimizer=optimizer)
    except (LookupError, TypeError, ValueError, ZeroDivisionError) as error:
        command = "torch-skl fit --lam cv" if args.kind == "cv" else "torch-skl fit"
        raise ValueError(
            f"{args.model} holds no record to draw --kind {args.kind} from; the model.json of "
            f"`{command}` does"
        ) from error
