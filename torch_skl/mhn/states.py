"""Genotypes as users give them, and as solvers take them."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor


def split_states(states: Tensor) -> tuple[Tensor, Tensor | None]:
    """Mark the entries that are 1, and those that are NaN (None if there are none)."""
    if states.dtype == torch.bool:
        return states, None
    present = states == 1
    if torch.equal(states, present.to(states.dtype)):
        return present, None
    unknown = states.isnan()
    if (wrong := ~(present | unknown | (states == 0))).any():
        row, column = wrong.nonzero()[0].tolist()
        raise ValueError(
            f"states must hold only 0 and 1, or NaN where unknown, but states[{row}, {column}] is "
            f"{states[row, column].item()}"
        )
    return present, unknown


def frequencies(states: Tensor, counts: Tensor) -> Tensor:
    """Return each event's share of the tumours in which it is known, or 0 if of none: (d,)."""
    present, unknown = split_states(states)
    weights = counts.double() / counts.sum()
    shares = weights @ present.double()
    return shares if unknown is None else (shares / (weights @ (~unknown).double())).nan_to_num(0)


def as_states(states: Any, names: Sequence[str], device: torch.device) -> Tensor:
    """Return a tensor, array, nested list or DataFrame as (n, d), with events in this order."""
    if hasattr(states, "columns"):
        states = _event_columns(states, names)
    try:
        states = torch.as_tensor(states, device=device)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            "states must be a table of 0 and 1 with a row for each genotype, such as "
            f"cohort.states, got {type(states).__name__} ({error})"
        ) from error
    if states.ndim != 2 or states.shape[1] != len(names):
        raise ValueError(
            f"states must have shape (n, {len(names)}), one row for each genotype, "
            f"got {tuple(states.shape)}"
        )
    return states


def default_names(n_events: int) -> list[str]:
    return [f"E{i + 1}" for i in range(n_events)]


def is_unnamed(names: Sequence[str]) -> bool:
    """Whether these are only the placeholders that we, pandas or R give to unnamed columns."""
    styles = (("E", 1), ("", 0), ("V", 1))
    return any(
        list(names) == [f"{letter}{i + start}" for i in range(len(names))]
        for letter, start in styles
    )


def _event_columns(table: Any, names: Sequence[str]) -> Any:
    """Pick a DataFrame's columns by name, or by position if either side has no names."""
    table = table.rename(columns=str)
    labels = list(table.columns)
    if not (missing := sorted(set(names) - set(labels))):
        table = table[list(names)]
    elif not (is_unnamed(names) or is_unnamed(labels)):
        raise ValueError(f"the table has no columns for the events {missing}; see model.names")
    try:
        return table.to_numpy(dtype=float, na_value=float("nan"), copy=True)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"the table's events must hold 0, 1 or NA ({error}); Cohort.from_samples reads text"
        ) from error
