"""Random numbers for use inside kernels."""

import numpy as np

from torch_skl.mhn.compiled.kernels import inner_kernel

# SplitMix64 (Steele, Lea and Flood, 2014) scrambles a counter that advances by a fixed stride.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def first_counters(seed: int, streams: np.ndarray) -> np.ndarray:
    """Return where each stream of random numbers starts: uint64, a function of seed and id."""
    scramble = _scramble.py_func  # type: ignore[attr-defined]
    key = scramble(np.array([seed % 2**64], np.uint64) + _STRIDE)
    return scramble(key + scramble((streams.astype(np.uint64) + np.uint64(1)) * _STRIDE))


@inner_kernel
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inner_kernel
def uniform(counter: np.ndarray) -> float:
    """Advance the stream in counter[0], and return a number strictly between 0 and 1."""
    counter[0] += _STRIDE
    return (np.int64(_scramble(counter[0]) >> np.uint64(12)) + 0.5) * 2.0**-52
