"""Whether chains have mixed: split R̂ and effective sample sizes.

These are ArviZ's ``rhat(method="split")`` and ``ess(method="mean")``, for all entries at once.
Importing ArviZ would take longer than a quick posterior does.
"""

import numpy as np

from torch_skl.mhn.inference.draws import Floats

#: Fewer draws in a chain allow no estimate.
LEAST_DRAWS = 8


def diagnose(values: Floats) -> tuple[Floats, Floats]:
    """Return each entry's R̂ and effective sample size, from (entries, chains, draws).

    An entry that never changes counts as mixed.
    """
    n = values.shape[2] // 2
    halves = np.concatenate([values[:, :, :n], values[:, :, -n:]], 1)
    means = halves.mean(2)
    power = np.abs(np.fft.rfft(halves - means[:, :, None], 2 * n)) ** 2
    covariances = np.fft.irfft(power.mean(1))[:, :n] / n  # (entries, lags)
    within = covariances[:, 0] * n / (n - 1)
    overall = covariances[:, 0] + means.var(1, ddof=1)
    constant = np.ptp(halves, axis=(1, 2)) == 0
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.sqrt(overall / within)
        correlations = 1 - (within[:, None] - covariances) / overall[:, None]
    correlations[:, 0] = 1
    # Geyer's rule: sums of two neighbours count for as long as they are positive and falling.
    pairs = correlations[:, : n - 1 : 2] + correlations[:, 1::2]
    times = 2 * np.minimum.accumulate(pairs, 1).clip(min=0).sum(1) - 1
    total = n * halves.shape[1]
    sizes = total / np.maximum(times, 1 / np.log10(total))
    return np.where(constant, 1.0, r_hat), np.where(constant, total, sizes)
