"""The order and timing of events across a cohort, as plots need them."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.progression import past
from torch_skl.mhn.progression.draws import draws
from torch_skl.mhn.progression.estimates import Budget
from torch_skl.mhn.progression.orders import likeliest_of_each
from torch_skl.mhn.progression.tumours import Tumours

if TYPE_CHECKING:
    import pandas as pd

_BINS = 500


@dataclass(frozen=True, repr=False)
class Histories:
    """How a cohort's tumours came about. Only events that are known to be present count.

    Attributes:
        precedence: d × d, as `MHN.precedence` but with less sampling.
        precedence_errors: its standard errors, 0 where it is exact.
        together: d × d, the tumours with both events; on the diagonal, with the event.
        times: for each event that occurs, earliest first, its time of arrival over the time of
            observation, on the model's own clock. Over its ``tumours`` and their possible
            histories, that has this ``mean``, and lies from ``low`` to ``high`` half of the time.
            All three are sampled.
        orders: every tumour's likeliest order, with the number of tumours; commonest first.
        n_approximate: the tumours whose order was searched for, and may not be the likeliest.
    """

    precedence: "pd.DataFrame"
    precedence_errors: "pd.DataFrame"
    together: "pd.DataFrame"
    times: "pd.DataFrame"
    orders: list[tuple[tuple[str, ...], int]]
    n_approximate: int


def histories(model: MHN, cohort: Cohort, *, effort: float = 1.0, seed: int = 0) -> Histories:
    """Work out which events came first, when they arrived, and each tumour's likeliest order."""
    tumours, budget = model._tumours(cohort), Budget.of(0.3, effort, seed)
    precedence, errors, together = past.precedence(tumours, budget)
    np.fill_diagonal(together, tumours.counts @ tumours.present)
    likeliest = likeliest_of_each(tumours, budget)
    orders: Counter[tuple[str, ...]] = Counter()
    for order, present, count in zip(
        likeliest.orders, tumours.present, tumours.counts.tolist(), strict=True
    ):
        orders[tuple(model.names[event] for event in order if present[event])] += count
    return Histories(
        model._square(precedence),
        model._square(errors),
        model._square(together.astype(np.int64)),
        _times(tumours, model.names, budget),
        orders.most_common(),
        int(tumours.counts[~likeliest.exact].sum()),
    )


def _times(tumours: Tumours, names: list[str], budget: Budget) -> "pd.DataFrame":
    import pandas as pd

    histogram = np.zeros((len(names), _BINS))
    chosen, extra = tumours.present.sum(1) > 0, past.timing_cost(tumours)
    for _, chains in draws(tumours, chosen, budget, fewest_chains=1, extra=extra):
        rows, events = chains.tumours.present.nonzero()
        weights = chains.tumours.counts[rows] / (chains.n_chains * chains.passes)
        for orders in chains:
            bins = (past.draw_times(chains, orders)[rows, events] * _BINS).astype(int)
            np.add.at(histogram, (events, np.minimum(bins, _BINS - 1)), weights)
    counts, centres = tumours.counts @ tumours.present, (np.arange(_BINS) + 0.5) / _BINS
    shares = histogram / np.maximum(counts, 1)[:, None]
    low, high = (centres[(shares.cumsum(1) >= level).argmax(1)] for level in (0.25, 0.75))
    table = pd.DataFrame(
        {"mean": shares @ centres, "low": low, "high": high, "tumours": counts},
        index=pd.Index(names, name="event"),
    )
    return table[counts > 0].sort_values("mean", kind="stable")
