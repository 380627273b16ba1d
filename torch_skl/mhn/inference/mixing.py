"""Whether chains have mixed: split R̂ and effective sample sizes.

These are ArviZ's ``rhat(method="split")`` and ``ess(method="mean")``, for all entries at once.
Importing ArviZ would take longer than a quick posterior does.
"""

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats
from torch_skl.mhn.inference.draws import Draws
from torch_skl.mhn.inference.findings import cautious_doubts, pair_probabilities
from torch_skl.mhn.inference.running import Sample

#: Fewer draws in a chain, or in all, allow no estimate.
_LEAST_DRAWS, _LEAST_TOTAL = 8, 100
#: The largest R̂ and the least effective sample size. A tenth of the quantities may miss them.
_FULL, _QUICK = (1.1, 40), (1.3, 10)
#: A quick run under the sparse prior is judged by the pairs with less doubt than this.
_DOUBT = 0.2
_MOST_WATCHED = 2000


def problems(sample: Sample, *, quick: bool) -> list[str]:
    """Return a sentence, with the remedy, for each sign that the chains have not mixed."""
    chains, draws = sample.draws.shape[:2]
    longer = f"raise draws to {4 * max(draws, 125):,} in `posterior`"
    remedy = 'use method="full" (--uncertainty full)' if quick else longer
    if draws < _LEAST_DRAWS or chains * draws < _LEAST_TOTAL:
        return [f"{chains} × {draws} draws are too few to tell whether the chains mixed; {longer}"]
    found = []
    if diverged := int(np.sum((sample.statistics or {}).get("diverging", 0))):
        found.append(
            f"{diverged:,} of {chains * draws:,} paths diverged, so the draws may be biased; use a "
            "smoother or a stronger prior"
        )
    sums, base_rates = _watched(sample.draws)
    if quick and sample.if_present is not None:
        sign = _unsettled_pairs(sums, chains)
    else:
        watched = np.concatenate([sums, base_rates]).reshape(-1, chains, draws)
        sign = _slow_quantities(watched, *(_QUICK if quick else _FULL))
    if sign is not None:
        found.append(f"the posterior's chains have not mixed: {sign}; {remedy}")
    return found


def _watched(draws: Draws) -> tuple[Floats, Floats]:
    """Return θ_ij + θ_ji for the likely pairs, turned to be mostly positive, and the base rates."""
    d = draws.shape[-1]
    signs, probabilities = pair_probabilities(draws)
    likely = np.flatnonzero(probabilities >= 0.5)
    likely = likely[:: len(likely) // _MOST_WATCHED + 1]
    i, j = (side[likely] for side in np.triu_indices(d, 1))
    return signs[likely, None] * (draws.at(i, j) + draws.at(j, i)), draws.at(*np.diag_indices(d))


def _slow_quantities(values: Floats, most_r_hat: float, least_size: float) -> str | None:
    r_hats, sizes = diagnose(values)
    slow = int(((r_hats > most_r_hat) | (sizes < least_size)).sum())
    if slow <= len(values) / 10:
        return None
    return (
        f"for {slow:,} of {len(values):,} pairs and base rates R̂ is over {most_r_hat} or the "
        f"effective sample size under {least_size} (at worst {r_hats.max():.2f} and "
        f"{sizes.min():.0f})"
    )


def _unsettled_pairs(sums: Floats, chains: int) -> str | None:
    """Such short chains never agree on sizes, but they should on which pairs interact."""
    likely = sums[(sums <= 0).mean(1) <= _DOUBT]
    unsettled = int((cautious_doubts(likely, chains) > _DOUBT).sum())
    if unsettled < max(10, len(likely) / 6):
        return None
    return (
        f"they disagree on {unsettled:,} of {len(likely):,} likely pairs, which are left out, and "
        "the weaker findings are less sure than they look"
    )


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
