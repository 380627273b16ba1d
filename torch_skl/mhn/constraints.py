"""The effects that a fit held at given values, and how they are kept in a model's metadata.

They are one matrix like θ, with NaN for the entries that were fitted. In metadata, ``mask`` has a
string of 0 (held at zero) and 1 for each row of θ, and ``fixed`` lists [row, column, value].
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor


def split_held(held: Tensor | None, theta: Tensor) -> tuple[Tensor | None, Tensor | None]:
    """Return `fit`'s ``mask`` and ``fixed`` ; each is None if it holds nothing.

    Both are None if a held effect has changed since, as in a training loop of the user's own.
    """
    if held is None or held.shape != theta.shape:
        return None, None
    theta = theta.detach()
    kept = held.to(theta) == theta
    if not (kept | held.isnan().to(theta.device)).fill_diagonal_(True).all():
        return None, None
    zeros = (kept & (theta == 0)).fill_diagonal_(False)
    others = kept & ~zeros
    mask = ~zeros if zeros.any() else None
    fixed = theta.double().where(others, math.nan) if others.any() else None
    return mask, fixed


def fixed_entries(fixed: Tensor) -> list[list[float]]:
    """List [row, column, value] for the entries that are not NaN."""
    given = ~fixed.isnan()
    entries = zip(given.nonzero().tolist(), fixed[given].tolist(), strict=True)
    return [[*place, value] for place, value in entries]


def to_metadata(mask: Tensor | None, fixed: Tensor | None) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    if mask is not None:
        metadata["mask"] = ["".join(map(str, row)) for row in mask.int().tolist()]
    if fixed is not None:
        metadata["fixed"] = fixed_entries(fixed)
    return metadata


def from_metadata(metadata: Mapping[str, Any], shape: torch.Size) -> Tensor | None:
    """Return the held entries, or else those in the settings of a saved `FitResult`.

    Metadata may hold anything, so a key of another form is taken for the user's own.
    """
    for read in (_own_entries, _entries_of_fit):
        with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
            if entries := read(metadata):
                rows, columns, values = map(list, zip(*entries, strict=True))
                held = np.full(shape, math.nan)
                held[rows, columns] = values
                return torch.from_numpy(held)
    return None


def _own_entries(metadata: Mapping[str, Any]) -> list[Any]:
    zeros = [
        (row, column, 0.0)
        for row, digits in enumerate(metadata.get("mask", []))
        for column, digit in enumerate(digits)
        if "01".index(digit) == 0
    ]
    return zeros + metadata.get("fixed", [])


def _entries_of_fit(metadata: Mapping[str, Any]) -> list[Any]:
    settings = metadata["fit"]["settings"]
    zeros = [(row, column, 0.0) for row, column in settings.get("mask") or []]
    return zeros + (settings.get("fixed") or [])
