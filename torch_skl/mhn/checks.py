"""Checks on the numbers that solvers and fits take as options."""

import math
from numbers import Integral, Real
from typing import Any

from torch import Tensor


def whole_number(name: str, value: Any, *, least: int | None = None) -> int:
    valid = isinstance(value, Integral) and not isinstance(value, bool)
    if not valid or not (-(2**63) if least is None else least) <= int(value) < 2**63:
        bound = "of 64 bits" if least is None else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {bound}, got {value!r}")
    return int(value)


def real_number(name: str, value: Any, *, zero: bool) -> float:
    number = value.item() if isinstance(value, Tensor) and value.numel() == 1 else value
    valid = isinstance(number, Real) and not isinstance(number, bool) and math.isfinite(number)
    if not valid or float(number) < 0 or (number == 0 and not zero):
        bound = "of at least 0" if zero else "above 0"
        raise ValueError(f"{name} must be a finite number {bound}, got {value!r}")
    return float(number)


def require_count(n: int, least: int) -> None:
    if n < least:
        raise ValueError(f"n must be at least {least}, got {n}")
