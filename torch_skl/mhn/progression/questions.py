"""What a model can be asked about tumours."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.checks import real_number, require_count
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.covariates import Encoding
from torch_skl.mhn.progression import future, orders, past, trajectories
from torch_skl.mhn.progression.estimates import Budget, Estimates, named, warn_if_poor
from torch_skl.mhn.progression.tumours import Tumours, event_places, tumour_entries
from torch_skl.mhn.tumours import match_events
from torch_skl.mhn.wording import listed

if TYPE_CHECKING:
    import pandas as pd


class Questions:
    """The part of `MHN` that answers about the order and timing of events.

    A tumour is the names of its events, a vector of 0 and 1, or a dict or DataFrame row of them,
    with NaN or None where an entry is unknown. A model with covariates finds them in the dict or
    row; for other tumours, fix them with `given`.

    Answers are exact where that is cheap, and otherwise sampled from ``seed``. ``effort``
    multiplies the work that is allowed. An `AccuracyWarning` says when an answer is rough.
    """

    theta: Tensor
    beta: Tensor | None
    encoding: Encoding | None
    names: list[str]

    if TYPE_CHECKING:

        def classical_theta(self) -> Tensor: ...
        def _plain_theta(self, purpose: str) -> Tensor: ...
        def _offsets(self, n: int, covariates: Any, offsets: Any = None) -> Tensor | None: ...

    @property
    def n_events(self) -> int:
        return self.theta.shape[1]

    def precedence(
        self, cohort: Cohort, *, errors: bool = False, effort: float = 1.0, seed: int = 0
    ) -> Any:
        """Return a DataFrame whose entry [A, B] is the probability that A came before B.

        That is the mean over the cohort's tumours that are known to have both, or NaN if there
        are none. With ``errors=True``, return a second DataFrame too, of standard errors.
        """
        values, spread, _ = past.precedence(self._tumours(cohort), Budget.of(4, effort, seed))
        warn_if_poor(spread[np.triu(~np.isnan(spread))], "pairs of events")
        return (self._square(values), self._square(spread)) if errors else self._square(values)

    def event_times(self, tumour: Any, *, effort: float = 1.0, seed: int = 0) -> Estimates:
        """Return when each event of an observed tumour arrived, earliest first.

        A value is the mean of (time of arrival / time of observation), so it lies between 0 and 1.
        Time runs on the model's own clock, which need not keep pace with the calendar.
        """
        one = self._tumour(tumour)
        times, errors = past.event_times(one, Budget.of(2, effort, seed))
        return named(self.names, one.present[0], times, errors, falling=False)

    def likeliest_orders(
        self, tumour: Any, n: int = 1, *, effort: float = 1.0, seed: int = 0
    ) -> list[orders.Order]:
        """Return the n likeliest orders in which an observed tumour gained its events.

        An order may hold events that are unknown. Past 22 present and unknown events the search
        is approximate: it warns, and each order's ``exact`` is False.
        """
        require_count(n, 1)
        budget = Budget.of(1, effort, seed)
        return orders.likeliest_orders(self._tumour(tumour), self.names, n, budget)

    def order_log_prob(self, events: Sequence[str]) -> Tensor:
        """Return the log probability that a tumour gains these events in order and is observed."""
        theta, places = self._plain_theta("an order"), event_places(events, self.names)
        if len(set(places)) < len(places):
            raise ValueError(f"an event can occur only once, got the order {list(events)}")
        order = torch.tensor(places, dtype=torch.int64, device=theta.device)
        return trajectories.order_log_prob(theta, order)

    def next_event_probs(
        self, tumour: Any, *, before_observation: bool = False, effort: float = 1.0, seed: int = 0
    ) -> Estimates:
        """Return each absent or unknown event's probability to be the next, likeliest first.

        With ``before_observation=True`` the event must also precede the tumour's observation, and
        what the probabilities lack of 1 is the probability that the observation comes first.
        """
        one, budget = self._tumour(tumour), Budget.of(1, effort, seed)
        (probs,), (errors,) = future.next_events(one, budget, before_observation=before_observation)
        return named(self.names, ~one.present[0], probs, errors, falling=True)

    def risk(
        self, tumour: Any, time: float = 1.0, *, effort: float = 1.0, seed: int = 0
    ) -> Estimates:
        """Return each absent event's probability to arrive within ``time``, likeliest first.

        The tumour goes on growing, unobserved. Time is in units of the model's own clock, on which
        a tumour without events waits 1 on average to be observed; it is not years.
        """
        one, time = self._tumour(tumour), real_number("time", time, zero=True)
        risks, errors = future.risk(one, time, Budget.of(1, effort, seed))
        return named(self.names, ~(one.present | one.unknown)[0], risks, errors, falling=True)

    def sample_trajectories(
        self, n: int, generator: torch.Generator | None = None, *, start: Any = ()
    ) -> list[trajectories.Trajectory]:
        """Follow n tumours, exactly, until each is observed: its events in order, and their times.

        Each begins at time 0 as the tumour ``start``, whose events the trajectories leave out.
        """
        require_count(n, 0)
        one = self._tumour(start)
        if one.unknown.any():
            gaps = [self.names[event] for event in np.flatnonzero(one.unknown[0])]
            raise ValueError(
                f"a trajectory needs a known start, but {listed(gaps)} may or may not be present; "
                "set them to 0 or 1, or ask for the tumour's risk"
            )
        theta = one.theta if one.offsets is None else one.theta + np.diag(one.offsets[0])
        parts = (theta, one.omega, one.present[0])
        theta, omega, state = (torch.as_tensor(part, device=self.theta.device) for part in parts)
        return trajectories.sample_trajectories(theta, omega, self.names, state, n, generator)

    def _tumours(self, cohort: Cohort) -> Tumours:
        """Take the model's events, and its covariates if it has any, from a cohort."""
        if not isinstance(cohort, Cohort):
            raise TypeError(
                f"expected a Cohort, got {type(cohort).__name__}; make one with Cohort.read or "
                "Cohort.from_samples"
            )
        states = cohort.states[:, match_events(self.names, cohort.names)]
        remedy = "read the cohort with those covariates"
        return self._join(states, cohort.counts, cohort.covariates, remedy)

    def _tumour(self, tumour: Any) -> Tumours:
        states = torch.tensor([tumour_entries(tumour, self.names)], device="cpu")
        covariates = dict(tumour) if hasattr(tumour, "keys") else None
        remedy = "give the tumour as a dict or row that holds them too"
        return self._join(states, states.new_ones(1, dtype=torch.int64), covariates, remedy)

    def _join(self, states: Tensor, counts: Tensor, covariates: Any, remedy: str) -> Tumours:
        offsets = None
        if self.encoding is not None:
            names = self.encoding.names
            if covariates is None or not set(names) <= set(map(str, covariates.keys())):
                raise ValueError(
                    f"the model's rates depend on {listed(names)}; {remedy}, or fix them with "
                    f"model.given({{{names[0]!r}: ...}})"
                )
            offsets = self._offsets(len(states), covariates)
        omega = self.theta[self.n_events :].double().sum(0)  # 0 without the row
        return Tumours.of(self.classical_theta(), omega, states, offsets, counts)

    def _square(self, values: Any) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(values, self.names, self.names)
