"""Runs any stepper until something ends the fit."""

import sys
from collections.abc import Callable
from typing import Any

from torch import Tensor

from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.checkpoints import Checkpoint
from torch_skl.mhn.training.steppers.base import Stepper, Stop

#: What each stop reason means, to follow "Stopped at step N: ".
EXPLANATIONS = {
    "converged": "the objective has converged",
    "no_improvement": "the objective no longer improved",
    "max_steps": "the step limit was reached; raise max_steps to go on",
    "shift_too_small": "the static shift is too small",
    "not_finite": "the objective or its gradient was no longer finite; lower lr or clip",
    "solver_failed": "the solver failed",
    "interrupted": "interrupted",
}
FAILURES = ("shift_too_small", "not_finite", "solver_failed")


def run(
    stepper: Stepper,
    *,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
    callback: Callable[[Tensor], object] | None = None,
) -> tuple[str, str]:
    """Step until the fit ends. Return the stop reason and its explanation."""
    if checkpoint is not None and "fit" in checkpoint.stages:
        stepper.load_state_dict(checkpoint.stages["fit"])
    max_steps = stepper.options.max_steps
    assert max_steps is not None
    reason = "max_steps"
    details = list[str]()
    done = max(len(stepper.history) - 1, 0)
    wait = "a first run compiles its solver"
    try:
        with progress_bar(progress, desc="fit", unit=" steps", initial=done, postfix=wait) as bar:
            while len(stepper.history) <= max_steps:
                stepper.advance()
                if checkpoint is not None:
                    checkpoint.update("fit", stepper.state_dict())
                bar.set_postfix_str(stepper.status(), refresh=False)
                bar.update(len(stepper.history) > 1)
                if callback is not None and stepper.latest and len(stepper.history) > 1:
                    _call(callback, stepper.latest.parameters)
    except Stop as stop:
        reason, *details = stop.args
    except KeyboardInterrupt:
        reason = "interrupted"
    return reason, EXPLANATIONS[reason] + "".join(f" ({detail})" for detail in details)


def progress_bar(shown: bool, **options: Any) -> Any:
    """Return a bar on stderr, for rank 0 only. In a log file it is redrawn seldom."""
    from tqdm import tqdm

    hidden = not shown or distributed.rank() != 0 or sys.stderr is None
    interval = 0.1 if not hidden and sys.stderr.isatty() else 10.0
    return tqdm(disable=hidden, mininterval=interval, **options)


def _call(callback: Callable[[Tensor], object], parameters: Tensor) -> None:
    """Call back, and end the fit in all processes if the callback asks to in any."""
    asked = False
    try:
        callback(parameters)
    except StopIteration:
        asked = True
    if distributed.total_number(asked):
        raise Stop("interrupted", "by the callback")
