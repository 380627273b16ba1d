"""`torch-skl plot`."""

from argparse import Namespace

from torch_skl.cli.output import claim, note
from torch_skl.mhn import MHN, ExactSolver, plots
from torch_skl.mhn.plots.figure import Figure, image_format
from torch_skl.mhn.training import CrossValidation, Step


def run(args: Namespace) -> int:
    image_format(args.output)
    model = MHN.load(args.model, ExactSolver())
    if args.kind in ("theta", "network"):
        draw = plots.plot_theta if args.kind == "theta" else plots.plot_network
        figure = draw(model) if args.top is None else draw(model, top=args.top)
    else:
        figure = _curve(model, args)
    claim([args.output], args)
    plots.save_figure(figure, args.output, dpi=args.dpi)
    note(f"Wrote {args.output}")
    return 0


def _curve(model: MHN, args: Namespace) -> Figure:
    try:
        fit = model.metadata["fit"]
        if args.kind == "cv":
            scores = fit["cross_validation"]
            return plots.plot_cross_validation(CrossValidation(scores["lams"], scores["nll"]))
        history = [Step(step["objective"], step["negatives"]) for step in fit["history"]]
        return plots.plot_training(history, best_step=fit["best_step"])
    except (LookupError, TypeError, ValueError, ZeroDivisionError) as error:
        command = "torch-skl fit --lam cv" if args.kind == "cv" else "torch-skl fit"
        raise ValueError(
            f"{args.model} holds no record to draw --kind {args.kind} from; the model.json of "
            f"`{command}` does"
        ) from error
