"""Axes for factors and for counts."""

import math

import numpy as np


def factor_ticks(low: float, high: float) -> tuple[list[float], list[str]]:
    """Return a few round factors between two log effects: their places and their labels."""
    bases = (1.1, 1.25, 1.5, 2, 3, 5, 10, 100, 10.0 ** min(math.ceil((high - low) / 12), 300))
    base = next((base for base in bases if high - low <= 6 * math.log(base)), bases[-1])
    step = math.log(base)
    powers = range(math.ceil(low / step), math.floor(high / step) + 1)
    factors = [float(f"{base ** abs(power):.3g}") for power in powers]
    labels = [f"{'÷' if p < 0 else '×'}{x:,g}" for p, x in zip(powers, factors, strict=True)]
    return [power * step for power in powers], labels


def root_ticks(largest: float) -> tuple[list[int], list[str]]:
    """Return round counts that lie about evenly on an axis of square roots, and their labels."""
    counts = [0]
    for exact in largest * np.array([1, 0.55, 0.25, 0.06]):
        unit = 10 ** math.floor(math.log10(max(exact, 1)))
        count = int(exact // unit * unit)
        if all(abs(count**0.5 - other**0.5) > 0.15 * largest**0.5 for other in counts):
            counts.append(count)
    counts.sort()
    return counts, [f"{count // 1000:,}k" if count >= 10_000 else f"{count:,}" for count in counts]


def root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def square(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.square(values)
