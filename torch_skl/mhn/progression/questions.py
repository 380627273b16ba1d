"""What a model can be asked about tumours."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_skl.mhn.checks import require_count
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.covariates import Encoding
from torch_skl.mhn.progression import paths
from torch_skl.mhn.progression.tumours import Tumours
from torch_skl.mhn.tables.source import listed


class Questions:
    """The part of `MHN` that answers for single tumours."""

    theta: Tensor
    beta: Tensor | None
    encoding: Encoding | None
    names: list[str]

    @property
    def n_events(self) -> int:
        return self.theta.shape[1]

    def classical_theta(self) -> Tensor:
        raise NotImplementedError

    def sample_trajectories(
        self, n: int, generator: torch.Generator | None = None, *, start: Any = ()
    ) -> list[paths.Trajectory]:
        """Follow n tumours, exactly, until each is observed: its events in order, and their times.

        Each begins at time 0 as the tumour ``start``, whose events the trajectories leave out.
        Here and below, a tumour is the names of its events or a 0/1 vector.
        """
        require_count(n, 0)
        theta = self.classical_theta().detach()
        omega = self.theta.detach()[self.n_events :].double().sum(0)  # 0 without the row
        state = self._tumour(start)
        return paths.sample_trajectories(theta, omega, self.names, state, n, generator)

    def next_event_probs(
        self, tumour: Any, *, before_observation: bool = False
    ) -> dict[str, float]:
        """Return each absent event's probability to be the tumour's next, likeliest first.

        With ``before_observation=True`` the event must also precede the tumour's observation, and
        what the probabilities lack of 1 is the probability that the observation comes first.
        """
        state = self._tumour(tumour)
        rates = paths.log_rates(self.classical_theta().detach(), state[None])[0]
        probs = (rates if before_observation else rates[:-1]).softmax(0).tolist()
        absent = sorted((~state).nonzero()[:, 0].tolist(), key=lambda event: -probs[event])
        return {self.names[event]: probs[event] for event in absent}

    def likeliest_orders(self, tumour: Any, n: int = 1) -> list[paths.Order]:
        """Return the n likeliest orders in which an observed tumour gained its events.

        The search is exact, and refuses a tumour of more than 22 events.
        """
        require_count(n, 1)
        theta = self.classical_theta().detach()
        return paths.likeliest_orders(theta, self.names, self._tumour(tumour), n)

    def order_log_prob(self, events: Sequence[str]) -> Tensor:
        """Return the log probability that a tumour gains these events in order and is observed."""
        order = self._indices(events)
        if len(order.unique()) < len(order):
            raise ValueError(f"an event can occur only once, got the order {list(events)}")
        return paths.order_log_prob(self.classical_theta(), order)

    def _tumours(self, cohort: Cohort) -> Tumours:
        """Take the model's events, and its covariates if it has any, from a cohort."""
        if not isinstance(cohort, Cohort):
            raise TypeError(
                f"expected a Cohort, got {type(cohort).__name__}; make one with Cohort.read or "
                "Cohort.from_samples"
            )
        places = {name: place for place, name in enumerate(cohort.names)}
        if missing := [name for name in self.names if name not in places]:
            raise ValueError(f"the cohort lacks the model's events {listed(missing)}")
        states = cohort.states[:, [places[name] for name in self.names]]
        covariates = None if self.encoding is None else cohort.covariates
        offsets = self._offsets(len(states), covariates)
        omega = self.theta[self.n_events :].double().sum(0)  # 0 without the row
        return Tumours.of(self.classical_theta(), omega, states, offsets, cohort.counts)

    def _indices(self, events: Sequence[str]) -> Tensor:
        events = [events] if isinstance(events, str) else events
        places = {name: place for place, name in enumerate(self.names)}
        if unknown := [event for event in events if event not in places]:
            raise ValueError(f"the model has no events named {unknown}; see model.names")
        indices = [places[event] for event in events]
        return torch.tensor(indices, dtype=torch.int64, device=self.theta.device)

    def _tumour(self, tumour: Any) -> Tensor:
        if hasattr(tumour, "keys"):  # A dict or a DataFrame's row, in any order.
            if missing := [name for name in self.names if name not in tumour]:
                raise ValueError(f"the tumour has no entries for the events {missing}")
            tumour = [tumour[name] for name in self.names]
        entries = [tumour] if isinstance(tumour, str) else list(tumour)
        if all(isinstance(entry, str) for entry in entries):
            state = self.theta.new_zeros(self.n_events, dtype=torch.bool)
            return state.index_fill_(0, self._indices(entries), True)
        if len(entries) != self.n_events or any(entry not in (0, 1) for entry in entries):
            raise ValueError(
                f"a tumour is a list of event names, or {self.n_events} entries of 0 and 1"
            )
        return torch.tensor([bool(entry) for entry in entries], device=self.theta.device)
