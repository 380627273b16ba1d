"""The interface between the driver and a way of lowering the objective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from torch_skl import ShiftTooSmallError
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.objective import Evaluation, Objective
from torch_skl.mhn.training.options import FitOptions

#: A solver may end the fit as hopeless within this many steps.
EARLY_STEPS = 5


@dataclass(frozen=True)
class Step:
    """One entry of a fit's history."""

    objective: float
    #: How many of the cohort's genotypes had a negative probability.
    negatives: int


class Stop(Exception):
    """Raised by a stepper to end the fit. Its arguments are the stop reason and any detail."""


class Stepper(ABC):
    """Lowers an objective one step at a time. Step 0 only evaluates the start."""

    #: About how many float64 copies of the parameters a large fit holds at its peak.
    copies: ClassVar[int] = 20

    def __init__(self, objective: Objective, start: Tensor, options: FitOptions) -> None:
        self.objective = objective
        self.start = start
        self.options = options
        self.history: list[Step] = []
        self.latest: Evaluation | None = None
        #: The step whose parameters the fit would return now, and its evaluation.
        self.kept: tuple[int, Evaluation] | None = None

    @staticmethod
    @abstractmethod
    def defaults(options: FitOptions) -> FitOptions:
        """Fill in the options that were left at None."""

    @abstractmethod
    def step(self) -> None:
        """Take one step and `record` it, or raise `Stop`."""

    def advance(self) -> None:
        """`step`, with a `Stop` in place of the errors that leave something to return."""
        if not self.history and self.objective.likelihood.advice:
            # The first gradient may take minutes, and the values alone seconds.
            _stop_if_hopeless(self.objective.score(self.start))
        try:
            self.step()
        except ShiftTooSmallError as error:
            if self.latest is not None:
                self.kept = (len(self.history) - 1, self.latest)
            raise Stop("shift_too_small", str(error)) from error
        except ValueError as error:
            # A tensor train can diverge once θ has drifted, long after the best step. In a group
            # of processes the others may not have met the error, and would wait for this one.
            if self.kept is None or not self.objective.biased or distributed.size() > 1:
                raise
            raise Stop("solver_failed", str(error)) from error
        if len(self.history) <= EARLY_STEPS + 1 and self.objective.biased:
            _stop_if_hopeless(self.latest)

    @property
    def parameters(self) -> Tensor:
        """What the fit would return now."""
        return self.start if self.kept is None else self.kept[1].parameters

    def status(self) -> str:
        """Describe the latest step for the progress bar."""
        last = self.history[-1]
        note = f", {last.negatives} negative" if last.negatives else ""
        return f"objective {last.objective:.6f}{note}"

    def finish(self) -> tuple[Evaluation, list[Step]]:
        """Return the full score of `parameters`, and the history."""
        if self.kept is not None and self.kept[1].complete:
            return self.kept[1], self.history
        return self.objective.score(self.parameters), self.history

    def record(self, evaluation: Evaluation, *, keep: bool) -> None:
        """Add a step to the history; with ``keep``, it is the one to return so far."""
        if not evaluation.finite:
            raise Stop("not_finite")
        self.history.append(Step(evaluation.objective, evaluation.negatives))
        self.latest = evaluation
        if keep:
            self.kept = (len(self.history) - 1, evaluation)

    def stalled(self, since: int = 0) -> bool:
        """Whether the last ``patience`` steps improved on the earlier ones by ``tol`` or less."""
        patience = self.options.patience
        tol = self.options.tol
        assert patience is not None
        assert tol is not None
        values = [step.objective for step in self.history[since:]]
        return len(values) > patience and min(values[:-patience]) - min(values[-patience:]) <= tol

    def state_dict(self) -> dict[str, Any]:
        """Return, after a step, tensors and plain values that later steps leave alone."""
        assert self.latest is not None
        assert self.kept is not None
        return {
            "history": [(step.objective, step.negatives) for step in self.history],
            "latest": _plain(self.latest),
            "kept": _plain(self.kept[1]),
            "kept_step": self.kept[0],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.history = [Step(*step) for step in state["history"]]
        self.latest = self._restored(state["latest"])
        self.kept = (state["kept_step"], self._restored(state["kept"]))

    def _restored(self, stored: dict[str, Any]) -> Evaluation:
        return Evaluation(
            parameters=stored["theta"].to(self.start.device),
            gradient=stored["gradient"].to(self.start.device),
            **{name: stored[name] for name in _NUMBERS},
        )


def _stop_if_hopeless(evaluation: Evaluation | None) -> None:
    """Each process judges its own genotypes, and all must stop together."""
    report = evaluation and evaluation.report
    for reason in filter(None, distributed.gathered(report and report.hopeless)):
        raise Stop("solver_failed", reason)


_NUMBERS = ("objective", "smoothed", "nll", "negatives")


def _plain(evaluation: Evaluation) -> dict[str, Any]:
    tensors = {"theta": evaluation.parameters, "gradient": evaluation.gradient}
    return tensors | {name: getattr(evaluation, name) for name in _NUMBERS}
