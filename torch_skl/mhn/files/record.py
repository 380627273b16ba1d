"""What a model file holds."""

from typing import Any, NamedTuple

from torch_skl.mhn.covariates import Encoding


class ModelRecord(NamedTuple):
    theta: list[list[float]]  # (d, d), or (d + 1, d) with an observation row
    names: list[str]
    metadata: dict[str, Any]
    encoding: Encoding | None = None
    beta: list[list[float]] | None = None  # (d, encoded columns)
