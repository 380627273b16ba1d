"""The interface between the fit loop and a way of minimising the objective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torch_skl.mhn.training.objective import Evaluation, Objective
from torch_skl.mhn.training.options import Options


@dataclass(frozen=True)
class Step:
    """One entry of a fit's history."""

    objective: float
    #: How many of the cohort's genotypes had a negative probability.
    negatives: int


class Stop(Exception):
    """Raised by a method to end the fit. Its argument is the stop reason."""


class Method(ABC):
    """Minimises an objective one step at a time. Step 0 only evaluates the starting θ."""

    def __init__(self, objective: Objective, start: Tensor, options: Options) -> None:
        self.objective, self.start, self.options = objective, start, options
        self.history: list[Step] = []
        self.latest: Evaluation | None = None
        #: The step whose θ the fit would return now, and its evaluation.
        self.kept: tuple[int, Evaluation] | None = None

    @staticmethod
    @abstractmethod
    def defaults(options: Options) -> Options:
        """Fill in the options that were left at None."""

    @abstractmethod
    def step(self) -> None:
        """Take one step and `record` it, or raise `Stop`."""

    @property
    def theta(self) -> Tensor:
        """The θ that the fit would return now."""
        return self.start if self.kept is None else self.kept[1].theta

    def record(self, evaluation: Evaluation, *, keep: bool) -> None:
        """Add a step to the history; with ``keep``, its θ is the one to return so far."""
        if not evaluation.finite:
            raise Stop("not_finite")
        self.history.append(Step(evaluation.objective, evaluation.negatives))
        self.latest = evaluation
        if keep:
            self.kept = (len(self.history) - 1, evaluation)

    def stalled(self, since: int = 0) -> bool:
        """Whether the last ``patience`` steps improved on the earlier ones by ``tol`` or less."""
        patience, tol = self.options.patience, self.options.tol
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

    def _restored(self, fields: dict[str, Any]) -> Evaluation:
        tensors = {name: fields[name].to(self.start.device) for name in ("theta", "gradient")}
        return Evaluation(**fields | tensors)


def _plain(evaluation: Evaluation) -> dict[str, Any]:
    stored = ("theta", "gradient", "objective", "smoothed", "nll", "negatives")
    return {name: getattr(evaluation, name) for name in stored}
