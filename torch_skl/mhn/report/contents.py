"""The page's lists and tables, as plain values for the template."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.inference import Finding
from torch_skl.mhn.model import MHN
from torch_skl.mhn.plots.figure import factor
from torch_skl.mhn.plots.findings import directions
from torch_skl.mhn.plots.network import MOST_EFFECTS, MOST_FINDINGS
from torch_skl.mhn.states import split_states

#: Limits that keep the page light for any number of events.
MOST_ROWS, MOST_LISTED = 1000, 250


class Group(NamedTuple):
    """The findings of one sign."""

    habit: str
    total: int
    #: The surest of them, each with the tumours that have both its events, and that would if the
    #: two were independent.
    listed: list[tuple[Finding, int, float]]


class Effects(NamedTuple):
    """The table of effects: its rows, and how many there would be without a limit."""

    rows: list[dict[Any, Any]]
    total: int


def percent(probability: float) -> str:
    """Never claim certainty, which a finite number of draws cannot give."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def finding_groups(findings: list[Finding], cohort: Cohort) -> list[Group]:
    columns, counts = dict(zip(cohort.names, cohort.states.T, strict=True)), cohort.counts.double()

    def both(*events: str) -> tuple[int, float]:
        first, second = (columns[event].double() for event in events)
        weights = counts * (first + second).isfinite()
        first, second = first.nan_to_num(), second.nan_to_num()
        by_chance = (weights @ first) * (weights @ second) / weights.sum().clamp(min=1)
        return int(weights @ (first * second)), float(by_chance)

    groups = []
    for sign, habit in ((1, "together"), (-1, "apart")):
        own = [finding for finding in findings if finding.sign == sign]
        groups.append(Group(habit, len(own), [(f, *both(*f.events)) for f in own[:MOST_LISTED]]))
    return groups


def effects(model: MHN, findings: list[Finding], intervals: pd.DataFrame | None) -> Effects:
    """Return the findings' effects first, then the most probable or else the strongest others."""
    status = {
        (cause, target): _status(finding, cause)
        for finding in findings
        for cause, target in directions(finding)
    }
    if intervals is None:
        table = _fitted(model)
        table = table[(table["mean"] != 0) | table.index.isin(list(status))]
        best = table["mean"].abs().nlargest(MOST_ROWS)
    else:
        table = intervals.set_index(["cause", "target"])
        best = table["probability"].nlargest(MOST_ROWS)
    pairs = list(dict.fromkeys([*status, *best.index]))[:MOST_ROWS]
    rows = table.loc[pairs].assign(status=[status.get(pair, "") for pair in pairs])
    return Effects(rows.reset_index().to_dict("records"), len(table))


def tips(
    model: MHN, findings: list[Finding] | None, intervals: pd.DataFrame | None, *, approximate: bool
) -> list[str]:
    """Return what pointing at each link of the network shows."""
    if findings is None:
        return [
            f"{effect}\nAs fitted, no interval" for effect in model.strongest_effects(MOST_EFFECTS)
        ]
    table = _fitted(model) if intervals is None else intervals.set_index(["cause", "target"])

    def line(cause: str, target: str) -> str:
        row: Any = table.loc[(cause, target), :]
        size = f"{cause} on {target}: rate × {factor(row['mean'])}"
        if intervals is None:
            return f"{size} (as fitted, no interval)"
        ends = f"{factor(row['low'])} to {factor(row['high'])}"
        return f"{size} ({'approximate ' * approximate}90% interval {ends})"

    return [
        "\n".join([str(finding), *(line(*pair) for pair in directions(finding))])
        for finding in findings[:MOST_FINDINGS]
    ]


def cohort_facts(cohort: Cohort) -> dict[str, Any]:
    present, unknown = split_states(cohort.states)
    counts = cohort.counts.numpy()
    with_event = counts @ present.numpy()
    gaps = np.zeros((len(counts), 0), bool) if unknown is None else unknown.numpy()
    commonest = np.argsort(-with_event, kind="stable")
    return {
        "tumours": cohort.n_samples,
        "without_events": int(counts[~present.numpy().any(1)].sum()),
        "mean_events": with_event.sum() / cohort.n_samples,
        "incomplete_tumours": int(counts[gaps.any(1)].sum()),
        "incomplete_events": int(gaps.any(0).sum()),
        "events": [(cohort.names[event], int(with_event[event])) for event in commonest],
    }


def _fitted(model: MHN) -> pd.DataFrame:
    """Return the effects in θ as the column ``mean``, indexed by cause and target."""
    d = model.n_events
    index = pd.MultiIndex.from_product([model.names] * 2, names=["cause", "target"])
    theta = model.theta.detach().cpu().double().numpy()[:d]
    return pd.DataFrame({"mean": theta.T.ravel()}, index)[~np.eye(d, dtype=bool).ravel()]


def _status(finding: Finding, cause: str) -> str:
    if cause in finding.causes:
        return "promotes" if finding.sign > 0 else "inhibits"
    habit = "together" if finding.sign > 0 else "apart"
    return f"{habit}, {'by the reverse effect' if finding.causes else 'direction open'}"
