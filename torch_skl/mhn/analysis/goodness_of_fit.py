"""Whether a model describes a cohort: its counts against those of cohorts simulated from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from torch_skl.mhn.checks import whole_number
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.compiled.arrays import Flags, Floats, Ints, row_slices
from torch_skl.mhn.compiled.random import first_counters
from torch_skl.mhn.model import MHN
from torch_skl.mhn.orders.replicates import Growth, Tally, tally_replicate
from torch_skl.mhn.tumours import Tumours
from torch_skl.mhn.wording import counted

if TYPE_CHECKING:
    import pandas as pd

#: Pairs are compared among this many of the commonest events.
MAX_PAIRED_EVENTS = 1000
#: How often chance alone may raise each of the three kinds of problem.
FALSE_ALARMS = 0.01
#: A penalised fit shrinks effects, so a count may be off by this share, and by SLACK × √n tumours.
TOLERANCE, SLACK = 0.1, 0.05


@dataclass(frozen=True)
class Check:
    """A cohort against cohorts simulated from a model.

    Each table counts tumours: ``observed``, ``expected``, and ``low`` to ``high``, which holds 95%
    of the simulated cohorts. ``misfit`` marks the rows that the problems are about.

    Attributes:
        problems: where the model misses, and what may help.
        events: the tumours with each event.
        pairs: the tumours with both the events ``first`` and ``second``.
        burden: the tumours with 0, 1, 2, ... events.
        n_cohorts: how many cohorts were simulated.
    """

    problems: list[str]
    events: "pd.DataFrame" = field(repr=False)
    pairs: "pd.DataFrame" = field(repr=False)
    burden: "pd.DataFrame" = field(repr=False)
    n_cohorts: int

    @property
    def ok(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    def __str__(self) -> str:
        return "\n".join(self.problems) or (
            "The model reproduces how often events and pairs of events occur, and how many events "
            "tumours have."
        )


def check(model: MHN, cohort: Cohort, *, seed: int = 0) -> Check:
    """Compare a cohort with cohorts simulated from the model.

    Each simulated sample has a real one's covariates and unknown entries. A count is a problem if
    it is further off than chance, among so many counts, and the fit's penalty can explain.

    Example:
        >>> from torch_skl.mhn import MHN, Cohort, check
        >>> model = MHN.from_theta([[0.0, 0.0], [2.0, -2.0]])
        >>> check(model, Cohort.from_samples([[1, 0], [0, 1]] * 100)).ok
        False
    """
    return check_draws([model], cohort, seed=seed)


def check_draws(models: Sequence[MHN], cohort: Cohort, *, seed: int = 0) -> Check:
    """As `check`, with the cohorts simulated from each of a posterior's draws in turn."""
    import pandas as pd

    seed = whole_number("seed", seed)
    model = models[0]
    tumours = Tumours.of(cohort, model).to("cpu")
    n = tumours.n_samples
    names = np.array(model.names, dtype=object)
    commonest = np.argsort(-_with_event(tumours.present.numpy(), tumours), kind="stable")
    paired = np.sort(commonest[:MAX_PAIRED_EVENTS])
    first, second = (names[paired[places]] for places in np.triu_indices(len(paired), 1))

    observed = _tally(tumours.present.numpy(), tumours, paired)
    simulated = _simulate(models, tumours, paired, _n_cohorts(observed), seed)
    known_events, known_pairs = _known(tumours, paired)
    slack = SLACK * n**0.5
    events = _compare(observed.events, simulated.events, known_events, slack)
    pairs = _compare(observed.pairs, simulated.pairs, known_pairs, slack)

    sizes = np.arange(np.flatnonzero(observed.burden + simulated.burden.sum(0))[-1] + 1)
    seen, drawn = observed.burden[sizes], simulated.burden[:, sizes]
    least, most = _ranges(drawn.mean(0))
    within = (least <= sizes[:, None]) & (sizes[:, None] <= most)  # (sizes, ranges)
    ranges = _compare(seen @ within, drawn @ within, n, slack)

    problems = []
    worst_ranges = _worst_apart(ranges, within)
    if worst_ranges:
        labels = {i: _range_label(least[i], most[i], sizes[-1]) for i in worst_ranges}
        cause = (
            "A mix of tissues or a few hypermutated tumours can cause this, and makes events seem "
            f"to go together; {_remedy(model)}."
        )
        if seen[0] == 0 and within[0, worst_ranges].any():
            cause = f"If tumours without events were left out, put them back (--clinical). {cause}"
        problems.append(
            f"The model misses how many events tumours have: {ranges.examples(labels)}. {cause}"
        )
    if len(worst := events.worst()):
        problems.append(
            f"The model misses the frequency of {counted(len(worst), 'event')}: "
            f"{events.examples({i: names[i] for i in worst[:2]})}. Fit it to this cohort until it "
            f"converges, or {_remedy(model)}."
        )
    if len(worst := pairs.worst()):
        labels = {i: f"both {first[i]} and {second[i]}" for i in worst[:2]}
        problems.append(
            f"The model misses how often {counted(len(worst), 'pair')} of events "
            f"occur{'s' * (len(worst) == 1)}: {pairs.examples(labels)}. Lower λ, or "
            f"{_remedy(model)}."
        )
    return Check(
        problems,
        pd.DataFrame(
            _columns(observed.events, simulated.events, events.misfit),
            index=pd.Index(model.names, name="event"),
        ),
        pd.DataFrame(
            {"first": first, "second": second}
            | _columns(observed.pairs, simulated.pairs, pairs.misfit)
        ),
        pd.DataFrame(
            _columns(seen, drawn, within[:, worst_ranges].sum(1) > 0),
            index=pd.Index(sizes, name="events"),
        ),
        len(drawn),
    )


class _Comparison(NamedTuple):
    observed: Ints
    expected: Floats
    #: By how many standard deviations a count is off, beyond what the penalty explains.
    excess: Floats
    misfit: Flags

    def worst(self) -> Ints:
        """Return the places of the misfits, worst first."""
        places = np.flatnonzero(self.misfit)
        return places[np.argsort(-self.excess[places], kind="stable")]

    def examples(self, labels: dict[int, str]) -> str:
        return ", and ".join(
            f"{self.observed[i]:,} {'has' if self.observed[i] == 1 else 'have'} {label} where it "
            f"expects {self.expected[i]:,.{int(self.expected[i] < 10)}f}"
            for i, label in labels.items()
        )


def _compare(observed: Ints, simulated: Ints, trials: Any, slack: float) -> _Comparison:
    """Test counts of tumours, each out of ``trials``, against the (cohorts, counts) simulated."""
    from scipy.special import ndtri, rel_entr

    expected, n_cohorts = simulated.mean(0), len(simulated)
    allowance = slack + TOLERANCE * np.minimum(expected, trials - expected)
    nearest = np.clip(observed, expected - allowance, expected + allowance)
    # A likelihood ratio test of two binomials, since the expectation is itself a sample. Tumours
    # with different covariates vary less than a binomial, so it errs towards silence.
    pooled = (observed + n_cohorts * nearest) / (1 + n_cohorts)
    deviance = sum(
        2 * weight * (rel_entr(count, pooled) + rel_entr(trials - count, trials - pooled))
        for count, weight in [(observed, 1), (nearest, n_cohorts)]
    )
    excess = np.sqrt(np.maximum(deviance, 0))
    limit = -ndtri(FALSE_ALARMS / 2 / max(len(observed), 1))
    return _Comparison(observed, expected, excess, excess > limit)


def _with_event(flags: Flags, tumours: Tumours) -> Ints:
    rows, events = flags.nonzero()
    return np.bincount(events, tumours.counts.numpy()[rows], tumours.n_events).astype(np.int64)


def _tally(flags: Flags, tumours: Tumours, paired: Ints) -> Tally:
    """Count the tumours in which events, and pairs of the ``paired`` ones, are flagged."""
    counts = tumours.counts.numpy()
    together = np.zeros((len(paired), len(paired)))
    for rows in row_slices(len(flags), len(paired) // 16):
        part = flags[rows][:, paired].astype(float)  # (rows, paired)
        together += (part.T * counts[rows]) @ part
    pairs = together[np.triu_indices(len(paired), 1)]
    burden = np.bincount(flags.sum(1), counts, tumours.n_events + 1)
    return Tally(_with_event(flags, tumours), pairs.astype(np.int64), burden.astype(np.int64))


def _simulate(
    models: Sequence[MHN], tumours: Tumours, paired: Ints, n_cohorts: int, seed: int
) -> Tally:
    """Tally cohorts from models spread evenly over the list. Each count gains a first axis."""
    counter = first_counters(seed, np.arange(1))
    chosen = np.arange(n_cohorts) * len(models) // n_cohorts
    tallies = []
    for model, repeats in zip(models, np.bincount(chosen, minlength=len(models)), strict=True):
        if repeats:
            growth = Growth.of(model.classical_theta(), tumours.given(model.beta))
            tallies += [tally_replicate(growth, paired, counter) for _ in range(repeats)]
    return Tally(*(np.stack(counts, dtype=np.int32) for counts in zip(*tallies, strict=True)))


def _n_cohorts(observed: Tally) -> int:
    """Take as many as half a second allows. With 39, the extremes are just the 95% range."""
    steps = observed.events.sum() + 3 * observed.burden.sum()
    nanoseconds = steps * (len(observed.events) + 50) + 50 * len(observed.pairs)
    return int(np.clip(5e8 // nanoseconds, 39, 399))


def _known(tumours: Tumours, paired: Ints) -> tuple[Ints | int, Ints | int]:
    """Count the tumours in which each event, and each pair, is known."""
    if tumours.unknown is None:
        return tumours.n_samples, tumours.n_samples
    known = _tally(~tumours.unknown.numpy(), tumours, paired)
    return known.events, known.pairs


def _ranges(expected: Floats) -> tuple[Ints, Ints]:
    """Return the ends of ranges of events in a tumour, narrow and wide, to be counted as one.

    A range of most tumours would only mirror a misfit outside it.
    """
    round_numbers = np.outer(10 ** np.arange(1, 5), [1, 1.5, 2, 3, 4, 6, 8]).ravel()
    edges = np.concatenate([[0, 1, 2, 3, 4, 6, 8], round_numbers]).astype(np.int64)
    edges = np.append(edges[edges < len(expected)], len(expected))
    start, end = (edges[side] for side in np.triu_indices(len(edges), 1))
    below = np.append(0, expected.cumsum())
    kept = (below[end] - below[start] <= below[-1] / 2) | (end == start + 1)
    return start[kept], end[kept] - 1


def _worst_apart(ranges: _Comparison, within: Flags) -> list[int]:
    """Pick the worst range, and the worst that does not overlap it."""
    worst = ranges.worst().tolist()
    apart = [i for i in worst if not (within[:, i] & within[:, worst[0]]).any()]
    return sorted(worst[:1] + apart[:1])


def _range_label(least: int, most: int, largest: int) -> str:
    if most == 0:
        return "none"
    if most == largest:
        return f"{least:,} or more"
    return f"exactly {least:,}" if least == most else f"{least:,} to {most:,}"


def _remedy(model: MHN) -> str:
    besides = "" if model.encoding is None else f" besides {', '.join(model.encoding.names)}"
    return f"add a covariate{besides}, such as tissue or mutation burden (--covariates)"


def _columns(observed: Ints, simulated: Ints, misfit: Flags) -> dict[str, Any]:
    outside = (len(simulated) + 1) // 40 - 1
    low, high = np.sort(simulated, axis=0)[[outside, -1 - outside]].astype(np.int64)
    return {
        "observed": observed.astype(np.int64),
        "expected": simulated.mean(0),
        "low": low,
        "high": high,
        "misfit": misfit,
    }
