"""How much work an answer may take, and how good the answer is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.checks import real_number, whole_number
from torch_skl.mhn.compiled.arrays import Flags, Floats
from torch_skl.mhn.solvers.base import warn_inaccurate

#: A probability or a relative time with a larger standard error is poor.
POOR_ERROR = 0.05


class Budget(NamedTuple):
    """The seconds that each of exact solving and sampling may take, and the seed of the latter.

    Work is estimated from sizes and never timed, so answers do not depend on the machine's speed.
    """

    seconds: float
    seed: int

    @classmethod
    def of(cls, seconds: float, effort: float, seed: int) -> "Budget":
        """Check the user's options."""
        effort = real_number("effort", effort, zero=False)
        return cls(seconds * effort, whole_number("seed", seed) % 2**62)


class Estimates(dict[str, float]):
    """A value for each event. ``standard_errors`` has the same keys, and is 0 where it is exact."""

    standard_errors: dict[str, float]


def mean_and_error(means: Floats, n_draws: int) -> tuple[Floats, Floats]:
    """Return the mean of independent means, along the first axis, and its standard error."""
    # What no draw has shown may still be as likely as one draw.
    return means.mean(0), np.sqrt(means.var(0, ddof=1) / len(means) + n_draws**-2.0)


def named(
    names: Sequence[str], chosen: Flags, values: Floats, errors: Floats, *, falling: bool
) -> Estimates:
    """Pick the chosen events from (d,) values and errors, sort them, and warn if any is poor."""
    events = sorted(chosen.nonzero()[0].tolist(), key=values.__getitem__, reverse=falling)
    warn_if_poor(errors[events], "events", stacklevel=3)
    estimates = Estimates({names[event]: float(values[event]) for event in events})
    estimates.standard_errors = {names[event]: float(errors[event]) for event in events}
    return estimates


def warn_if_poor(errors: Floats, of_what: str, *, stacklevel: int = 2) -> None:
    if poor := int((errors > POOR_ERROR).sum()):
        warn_inaccurate(
            f"the sampled answers for {poor:,} of {len(errors):,} {of_what} are rough, with "
            f"standard errors of up to {errors.max():.2f}; four times the effort= halves them",
            stacklevel=stacklevel + 1,
        )
