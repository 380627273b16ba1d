"""Findings and causes in simulated cohorts where a third of the pairs are called, a tenth wrongly.

python -m benchmarks.orders.directions [--resume] [--update-docs]
"""

import numpy as np
import pandas as pd

from benchmarks.findings.scenarios import seeded
from benchmarks.findings.scoring import (
    ERRORS,
    FIRST_SEED,
    Tally,
    error_cells,
    judge,
    quick_posterior,
    total,
)
from benchmarks.harness import make_parser, on_all_cores, publish
from torch_skl.mhn import Cohort, random_theta
from torch_skl.mhn.orders.simulation import sample_orders

TUMOURS = 1000
CALLED = 1 / 3
WRONG = 0.1
#: The number of cohorts for each number of events.
COHORTS = {12: 16, 20: 4}


def measure(d: int, with_calls: bool, seed: int) -> Tally:
    generator = seeded(f"directions {d}", seed)
    theta = random_theta(d, density=0.1, generator=generator)
    steps = sample_orders(theta, TUMOURS, generator).numpy()  # 0 for an absent event
    table = pd.DataFrame(steps > 0).add_prefix("G")
    random = np.random.default_rng(seed)
    is_before = (steps[:, :, None] > 0) & (steps[:, :, None] < steps[:, None, :])
    tumours, early, late = np.nonzero(is_before & (random.random(is_before.shape) < CALLED))
    wrong = random.random(len(tumours)) < WRONG
    first = table.columns[np.where(wrong, late, early)]
    second = table.columns[np.where(wrong, early, late)]
    calls = pd.DataFrame({"id": tumours, "first": first, "second": second})
    cohort = Cohort.from_samples(table, orders=calls if with_calls else None)
    return judge(quick_posterior(cohort), theta)


def main() -> None:
    arguments = make_parser(__doc__, "findings.md", resume=True).parse_args()
    groups = [(d, with_calls) for d in COHORTS for with_calls in (False, True)]
    cases = [(*group, FIRST_SEED + i) for group in groups for i in range(COHORTS[group[0]])]
    results = list(zip(cases, on_all_cores(measure, cases, resume=arguments.resume), strict=True))
    figures = {}
    rows = [["Simulated calls", "Cohorts", *ERRORS]]
    for d, with_calls in groups:
        label = f"{d} events, {'with' if with_calls else 'without'}"
        figures[label] = total([tally for case, tally in results if case[:2] == (d, with_calls)])
        rows.append([label, COHORTS[d], *error_cells(figures[label])])
    publish(__file__, figures, rows, page=arguments.page)


if __name__ == "__main__":
    main()
