"""Hands draws to ArviZ, whose ``from_dict`` changed with version 1.0."""

import warnings
from typing import Any

import numpy as np


def to_arviz(theta: np.ndarray, names: list[str], statistics: dict[str, Any] | None) -> Any:
    """Take θ by chain, draw, target and cause, and ``sample_stats`` by chain and draw."""
    import arviz

    last_row = "Observation"
    while last_row in names:
        last_row += " rate"
    groups: dict[str, Any] = {"posterior": {"theta": theta}}
    if statistics is not None:
        groups["sample_stats"] = statistics
    labels = {
        "coords": {"target": [*names, last_row][: theta.shape[2]], "cause": names},
        "dims": {"theta": ["target", "cause"]},
    }
    from_dict: Any = arviz.from_dict
    with warnings.catch_warnings():
        # ArviZ suspects swapped axes, where many short chains are meant.
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        if arviz.__version__.startswith("0."):
            return from_dict(**groups, **labels)
        return from_dict(groups, **labels)
