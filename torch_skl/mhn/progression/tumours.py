"""Tumours as users give them, and as the questions about them take them: arrays on the CPU."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from torch_skl.mhn.states import split_states

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Tumours:
    """Tumours together with the model that is asked about them.

    Attributes:
        theta: (d, d), of the classical MHN, which makes the model's choices between events.
        omega: (d,), the observation row or zeros. The model's clock runs exp(Σ_{j∈x} ω_j) times as
            fast as the classical one.
        present, unknown: (n, d). An entry that is neither is absent.
        offsets: (n, d), what covariates add to the log base rates.
        counts: (n,), the samples that each row stands for.
    """

    theta: Floats
    omega: Floats
    present: Flags
    unknown: Flags
    offsets: Floats | None
    counts: Integers

    @classmethod
    def of(
        cls, theta: Tensor, omega: Tensor, states: Tensor, offsets: Tensor | None, counts: Tensor
    ) -> "Tumours":
        present, unknown = split_states(states)
        return cls(
            np.asfortranarray(_array(theta)),  # It is read by columns.
            _array(omega),
            _array(present),
            np.zeros(present.shape, dtype=bool) if unknown is None else _array(unknown),
            None if offsets is None else _array(offsets),
            _array(counts),
        )

    def __len__(self) -> int:
        return len(self.present)

    def __getitem__(self, rows: Any) -> "Tumours":
        offsets = None if self.offsets is None else self.offsets[rows]
        present, unknown, counts = self.present[rows], self.unknown[rows], self.counts[rows]
        return Tumours(self.theta, self.omega, present, unknown, offsets, counts)

    @property
    def n_events(self) -> int:
        return len(self.theta)

    def sizes(self) -> Integers:
        """Return the number of events that each tumour has or may have: (n,)."""
        return (self.present | self.unknown).sum(1)

    def completed(self, present: Flags) -> "Tumours":
        """Return these tumours with every entry known."""
        return replace(self, present=present, unknown=np.zeros_like(present))

    def first_log_rates(self) -> Floats:
        """Return the log rates before any event, and last that of observation: (n, d + 1)."""
        log_rates = np.tile(np.append(self.theta.diagonal(), 0), (len(self), 1))
        if self.offsets is not None:
            log_rates[:, :-1] += self.offsets
        return log_rates

    def effects(self, events: Integers) -> Floats:
        """Return what events add to those log rates, and −∞ to their own: (...) -> (..., d + 1)."""
        effects = np.zeros((*events.shape, self.n_events + 1))
        effects[..., :-1] = self.theta.T[events]
        np.put_along_axis(effects, events[..., None], -np.inf, -1)
        return effects

    def log_rates(self) -> Floats:
        """Return the log rates once the present events have occurred: (n, d + 1)."""
        log_rates = self.first_log_rates()
        log_rates[:, :-1] += np.where(self.present, -np.inf, self.present @ self.theta.T)
        return log_rates


def log_sum(logs: Floats) -> Floats:
    """Return log Σ exp over the last axis, in which some entry must be finite."""
    top = logs.max(-1, keepdims=True)
    return np.log(np.exp(logs - top).sum(-1)) + top[..., 0]


def event_places(events: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the places of events among the model's names."""
    events = [events] if isinstance(events, str) else events
    places = {name: place for place, name in enumerate(names)}
    if strangers := [event for event in events if event not in places]:
        raise ValueError(f"the model has no events named {strangers}; see model.names")
    return [places[event] for event in events]


def tumour_entries(tumour: Any, names: Sequence[str]) -> list[float]:
    """Return 0, 1 or NaN for each event, from names of events, a vector, a dict or a row."""
    if hasattr(tumour, "keys"):
        if missing := [name for name in names if name not in tumour]:
            raise ValueError(f"the tumour has no entries for the events {missing}")
        entries = [tumour[name] for name in names]
    else:
        entries = [tumour] if isinstance(tumour, str) else list(tumour)
        if all(isinstance(entry, str) for entry in entries):
            places = set(event_places(entries, names))
            return [float(place in places) for place in range(len(names))]
    if len(entries) != len(names) or not all(_is_unknown(x) or x in (0, 1) for x in entries):
        raise ValueError(
            f"a tumour is a list of event names, or {len(names)} entries of 0 and 1, with NaN or "
            "None where unknown"
        )
    return [math.nan if _is_unknown(entry) else float(entry) for entry in entries]


def _is_unknown(entry: Any) -> bool:
    # pandas's NA refuses to be compared, and is told by name so that pandas need not load.
    return entry is None or type(entry).__name__ == "NAType" or bool(entry != entry)


def _array(tensor: Tensor) -> NDArray[Any]:
    return tensor.detach().cpu().numpy()
