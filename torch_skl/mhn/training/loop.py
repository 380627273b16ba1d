"""The fit loop: choose a method, and step it until something ends the fit."""

import sys
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torch_skl import ShiftedKLLoss, ShiftTooSmallError
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.checkpoints import Checkpoint
from torch_skl.mhn.training.first_order import FirstOrder
from torch_skl.mhn.training.method import Method, Stop
from torch_skl.mhn.training.objective import Objective
from torch_skl.mhn.training.options import Options
from torch_skl.mhn.training.penalties import PENALTIES
from torch_skl.mhn.training.quasi_newton import QuasiNewton
from torch_skl.mhn.training.stochastic import Stochastic

#: What each stop reason means, to follow "Stopped at step N: ".
EXPLANATIONS = {
    "converged": "the objective has converged",
    "no_improvement": "the objective no longer improved",
    "max_steps": "the step limit was reached; raise max_steps to go on",
    "shift_too_small": "the static shift is too small",
    "not_finite": "the objective or its gradient was no longer finite; lower lr or clip",
    "solver_failed": "the solver failed at the next θ",
    "interrupted": "interrupted",
}


@dataclass(frozen=True)
class Plan:
    """A method and its complete options, to be run for any λ on a cohort or parts of it."""

    method: type[Method]
    options: Options

    @classmethod
    def choose(cls, model: MHN, cohort: Cohort, options: Options) -> "Plan":
        solver = model.solver
        exact = solver.is_exact(cohort.states.to(model.theta.device).bool())
        noisy = options.batch_size is not None or not (exact or solver.signed)
        stepped = options.lr is not None or options.clip is not None
        fixed = (exact or options.static) and not noisy
        if fixed and not stepped:
            options = options.with_defaults(optimizer="lbfgs")
        # Adam would magnify a tensor train's error in the gradients of rare events.
        options = options.with_defaults(optimizer="adam" if exact or noisy else "sgd")
        method: type[Method] = Stochastic if noisy else FirstOrder
        if options.optimizer == "lbfgs":
            if stepped or options.batch_size is not None:
                raise ValueError(
                    'lr, clip and batch_size have no effect on "lbfgs"; leave them out, or '
                    'choose "adam" or "sgd"'
                )
            method = QuasiNewton
        return cls(method, method.defaults(options))

    def objective(self, model: MHN, cohort: Cohort, lam: float) -> Objective:
        options = self.options
        penalty = PENALTIES[options.penalty](lam, model.theta.detach())
        # Where q is positive the dynamic shift is 0, and the fit can stay in log space.
        dynamic = type(options.loss) is ShiftedKLLoss and not options.static
        loss = None if dynamic and not model.solver.signed else options.loss
        return Objective(model, cohort, penalty, loss, options.mask)

    def start(self, model: MHN, cohort: Cohort, lam: float, theta: Tensor) -> Method:
        objective = self.objective(model, cohort, lam)
        return self.method(objective, objective.masked(theta.clone()), self.options)


def run(
    method: Method, *, checkpoint: Checkpoint | None = None, progress: bool = False
) -> tuple[str, str]:
    """Step until the fit ends. Return the stop reason and its explanation."""
    if checkpoint is not None and "fit" in checkpoint.stages:
        method.load_state_dict(checkpoint.stages["fit"])
    max_steps = method.options.max_steps
    assert max_steps is not None
    reason, detail = "max_steps", ""
    done, wait = max(len(method.history) - 1, 0), "a first run compiles its solver"
    try:
        with progress_bar(progress, desc="fit", unit=" steps", initial=done, postfix=wait) as bar:
            while len(method.history) <= max_steps:
                method.step()
                if checkpoint is not None:
                    checkpoint.update("fit", method.state_dict())
                last = method.history[-1]
                note = f", {last.negatives} negative" if last.negatives else ""
                bar.set_postfix_str(f"objective {last.objective:.6f}{note}", refresh=False)
                bar.update(len(method.history) > 1)
    except Stop as stop:
        reason = stop.args[0]
    except ShiftTooSmallError as error:
        reason, detail = "shift_too_small", f" ({error})"
        if method.latest is not None:
            method.kept = (len(method.history) - 1, method.latest)
    except ValueError as error:
        # A tensor train can diverge once θ has drifted, long after the best step. In a group of
        # processes the others may not have met the error, and would wait for this one.
        signed = method.objective.model.solver.signed
        if method.kept is None or not signed or distributed.size() > 1:
            raise
        reason, detail = "solver_failed", f" ({error})"
    except KeyboardInterrupt:
        reason = "interrupted"
    return reason, EXPLANATIONS[reason] + detail


def progress_bar(shown: bool, **options: Any) -> Any:
    """Return a bar on stderr, for rank 0 only. In a log file it is redrawn seldom."""
    from tqdm import tqdm

    hidden = not shown or distributed.rank() != 0 or sys.stderr is None
    interval = 0.1 if not hidden and sys.stderr.isatty() else 10.0
    return tqdm(disable=hidden, mininterval=interval, **options)
