"""The ways to lower the objective, and the choice among them."""

from torch_skl.mhn.solvers.auto import AutoSolver
from torch_skl.mhn.solvers.paths import PathSolver
from torch_skl.mhn.training.likelihood import Likelihood
from torch_skl.mhn.training.options import Options
from torch_skl.mhn.training.steppers.base import Stepper
from torch_skl.mhn.training.steppers.chains import PersistentChains
from torch_skl.mhn.training.steppers.first_order import FirstOrder
from torch_skl.mhn.training.steppers.mini_batch import MiniBatch
from torch_skl.mhn.training.steppers.quasi_newton import QuasiNewton

#: With more events, L-BFGS spends far longer on its own algebra than chains do on the cohort.
MOST_EVENTS_FOR_LBFGS = 1000


def choose(likelihood: Likelihood, options: Options) -> tuple[type[Stepper], Options]:
    """Pick the stepper that suits the gradient, exact, biased or noisy, and fill in the options."""
    solver, exact = likelihood.solver, likelihood.exact
    noisy = options.batch_size is not None or not (exact or solver.signed)
    tuned = (options.lr, options.clip, options.batch_size) != (None, None, None)
    chains_work = options.likelihood_only and likelihood.device.type == "cpu" and not solver.signed
    wide = likelihood.tumours.n_events > MOST_EVENTS_FOR_LBFGS

    if (
        chains_work
        and isinstance(solver, AutoSolver | PathSolver)
        and (noisy or wide)
        and not tuned
    ):
        options = options.with_defaults(optimizer="chains")
    elif (exact or options.static) and not noisy and not tuned:
        options = options.with_defaults(optimizer="lbfgs")
    # Adam would magnify a tensor train's error in the gradients of rare events.
    options = options.with_defaults(optimizer="adam" if exact or noisy else "sgd")

    stepper: type[Stepper] = MiniBatch if noisy else FirstOrder
    if options.optimizer in ("lbfgs", "chains"):
        if tuned:
            raise ValueError(
                f'lr, clip and batch_size have no effect on "{options.optimizer}"; leave them out, '
                'or choose "adam" or "sgd"'
            )
        stepper = QuasiNewton if options.optimizer == "lbfgs" else PersistentChains
    if stepper is PersistentChains and not chains_work:
        raise ValueError(
            '"chains" maximise the likelihood on a CPU, so they take no other loss, device or '
            "tensor train; leave optimizer out"
        )
    return stepper, stepper.defaults(options)
