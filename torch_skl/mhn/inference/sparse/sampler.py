"""Runs chains under the sparse prior, for as long as they disagree.

The posterior can have distant modes, such as "A promotes B" and "B promotes A", each with its own
effects on third events. A chain stays near one of them, so many short chains weigh them better than
a few long ones. Where chains end in different modes, their pooled draws leave the direction open.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from torch_skl.mhn.inference.agreement import USUAL_FDR, Agreement
from torch_skl.mhn.inference.draws import Draws
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.running import Sample, Size, advance
from torch_skl.mhn.inference.sparse.marginal import PATH_STEPS
from torch_skl.mhn.inference.sparse.run import Record, Schedule, run_chain, stages
from torch_skl.mhn.inference.team import Team

#: No chains are added once another seed should repeat these shares of the pairs and the causes.
_PAIRS_REPEATED = 0.97
_CAUSES_REPEATED = 0.9
#: A quick run's draws in each chain, and the estimated seconds on one core up to which it adds
#: chains. Its first chains may take longer. A full run has several times as much of each.
_QUICK_DRAWS = 40
_ADDING_SECONDS = 14
_FIRST_SECONDS = 40
_FULL_FACTOR = 5
_MOST_CHAINS = 40
_LONGEST_WARM_UP = 500
#: `Marginal` steps pay only if a path takes no longer than this many sweeps.
_LONGEST_PATH = 6


class SparseSampler:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        d = problem.n_events
        tumours = problem.tumours
        slots = tumours.present.sum(1).numpy() + 1.0
        n_unknown = tumours.possible.sum(1).numpy() + 1 - slots
        nanoseconds = (100 + 25 * slots) * slots + (30 + 3 * slots) * n_unknown
        #: A sweep's estimated seconds: for all tumours, and for all else.
        self._tumour_seconds = 1e-9 * float(tumours.counts.numpy() @ nanoseconds)
        self._other_seconds = 1e-3 + 1e-9 * (60 * d + 30 * len(problem.design)) * d

    def size(self, *, quick: bool, chains: int | None, draws: int | None) -> Size:
        factor = 1 if quick else _FULL_FACTOR
        draws = draws or factor * _QUICK_DRAWS
        d = self.problem.n_events
        # More events take longer to settle.
        warm_up = min(draws * min(d + 8, 32) // 40, _LONGEST_WARM_UP)
        schedule = self._schedule(warm_up, draws, quick=quick)
        n = self.problem.tumours.n_samples
        whole_sweeps = draws + sum(stage.sweeps * stage.tumours / n for stage in schedule.stages)
        seconds = whole_sweeps * self._tumour_seconds + schedule.steps * self._other_seconds
        if schedule.marginal_interval:
            seconds *= 2
        if chains is not None:
            return Size(chains, chains, draws, warm_up, seconds, quick)

        # Modes multiply with the events, and grow harder to leave with the tumours.
        first = (4 if d < 8 else 8) * (1 if quick else 2)
        while first > 2 and first * seconds > factor**2 * _FIRST_SECONDS:
            first //= 2
        useful = min(2 * (d - 8), n // 16, _MOST_CHAINS) * (1 if quick else 2)
        affordable = max(int(factor**2 * _ADDING_SECONDS / seconds), first * 3 // 2)
        return Size(
            first, max(first, min(useful, affordable) // 4 * 4), draws, warm_up, seconds, quick
        )

    def run(
        self, generators: list[np.random.Generator], size: Size, team: Team, bar: Any
    ) -> Sample:
        problem = self.problem
        d = problem.n_events
        schedule = self._schedule(size.warm_up, size.draws, quick=size.quick)
        records: list[Record] = []
        moments = np.zeros((d, d, 3))
        while True:
            own = team.own(generators[len(records) : len(records) + size.chains])
            new = [Record() for _ in own]
            bar.total += len(own) * schedule.steps
            advance(
                [run_chain(problem, schedule, *each) for each in zip(own, new, strict=True)], bar
            )
            for record in team.gather(new):
                moments += record.moments
                records.append(replace(record, moments=np.zeros(())))
            thetas = [theta for record in records for theta in record.thetas]
            draws = Draws.from_nonzero(thetas, (len(records), size.draws, d + 1, d))
            if len(records) == size.most_chains or _agree(draws):
                break

        weight, total, squares = moments.T  # by [target, cause]
        with np.errstate(invalid="ignore"):
            mean = total / weight
            spread = np.sqrt(np.maximum(squares / weight - mean**2, 0))
        return Sample(
            draws,
            if_present=(mean, spread),
            betas=np.array([beta for record in records for beta in record.betas]),
            orders=problem.order_counter.result([x for record in records for x in record.orders]),
        )

    def _schedule(self, warm_up: int, draws: int, *, quick: bool) -> Schedule:
        """`Marginal` steps take about half of a full run's time, where they pay."""
        problem = self.problem
        interval = 0
        if not quick and problem.n_events <= 16 and problem.exact is not None:
            path_seconds = PATH_STEPS * (3e-4 + 1e-9 * problem.exact.cost)
            sweeps = round(path_seconds / (self._tumour_seconds + self._other_seconds))
            interval = max(sweeps, 1) if sweeps <= _LONGEST_PATH else 0
        return Schedule(stages(problem, warm_up), draws, interval)


def _agree(draws: Draws) -> bool:
    agreement = Agreement.of(draws, USUAL_FDR)
    return (
        agreement.pairs_repeated >= _PAIRS_REPEATED
        and agreement.causes_repeated >= _CAUSES_REPEATED
    )
