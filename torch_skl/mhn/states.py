"""Genotypes as users give them, and as solvers take them."""

from collections.abc import Sequence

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


def default_names(n_events: int) -> list[str]:
    return [f"E{i + 1}" for i in range(n_events)]


def is_unnamed(names: Sequence[str]) -> bool:
    """Whether these are only the placeholders that we, pandas or R give to unnamed columns."""
    styles = (("E", 1), ("", 0), ("V", 1))
    return any(
        list(names) == [f"{letter}{i + start}" for i in range(len(names))]
        for letter, start in styles
    )
