"""The interface between a model and the method that computes its probabilities."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from torch import Tensor

Value = TypeVar("Value")


class AccuracyWarning(UserWarning):
    """An approximation is too poor to trust. The message names a remedy."""


@dataclass(frozen=True, kw_only=True)
class Report(ABC):
    """How accurate a solver's latest answer is. Fields are plain values, fit for JSON."""

    @abstractmethod
    def __str__(self) -> str:
        """One line for a person to read."""


class Solver(ABC):
    """Computes q_θ at given states, differentiably in θ.

    ``theta`` is a classical MHN's (d, d) float64 matrix and ``states`` an (n, d) bool tensor on
    the same device; `MHN` sees to both. Rows may repeat, and n may be 0. Whatever a solver keeps
    between calls is a cache, and never makes an answer wrong.
    """

    name: ClassVar[str]
    #: Whether `prob` can be zero or negative by approximation, so that `log_prob` may not exist.
    signed: ClassVar[bool] = False
    #: Describes the latest call.
    report: Report | None = None

    @abstractmethod
    def log_prob(self, theta: Tensor, states: Tensor) -> Tensor:
        """Return log q_θ at each state: (n,)."""

    def prob(self, theta: Tensor, states: Tensor) -> Tensor:
        """Return q_θ at each state: (n,)."""
        return self.log_prob(theta, states).exp()

    def is_exact(self, states: Tensor) -> bool:
        """Whether values and gradients at these states are exact, as a line search needs."""
        return False

    def costs(self, states: Tensor) -> Tensor:
        """Estimate the relative work each state takes: (n,) float64."""
        return 1.0 + states.sum(1).double()


class StatesCache(Generic[Value]):
    """Remembers what was worked out for the latest states. It compares contents, not identity."""

    def __init__(self) -> None:
        self._latest: tuple[Tensor, Value] | None = None

    def get(self, states: Tensor, make: Callable[[Tensor], Value]) -> Value:
        latest = self._latest
        if latest is None or latest[0].device != states.device or not latest[0].equal(states):
            latest = self._latest = (states.clone(), make(states))
        return latest[1]
