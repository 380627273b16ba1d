"""What a model file holds."""

from typing import Any, NamedTuple


class ModelRecord(NamedTuple):
    theta: list[list[float]]  # (d, d), or (d + 1, d) with an observation row
    names: list[str]
    metadata: dict[str, Any]
