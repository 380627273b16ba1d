"""Turns the results of runs into tables and plots."""

from collections.abc import Callable

import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from benchmarks import markdown
from benchmarks.paper.protocol import EXACT

Note = Callable[[pd.DataFrame], str]


def stopped_share(cell: pd.DataFrame) -> str:
    share = (cell.stop_reason == "shift_too_small").mean()
    return f" [{share:.0%}]" if share else ""


def negative_entries(cell: pd.DataFrame) -> str:
    return f" [{cell.negatives.mean():.1f}]" if cell.negatives.any() else ""


def best_step(cell: pd.DataFrame) -> str:
    return f" [{cell.best_step.mean():.0f}]"


def score_table(
    results: pd.DataFrame, by: str, heading: str, note: Note, paper: pd.DataFrame | None = None
) -> str:
    """Mean KL ± its standard error for each row and rank, above the paper's value if given."""
    lines = [[heading, *(_rank_name(rank) for rank in results["rank"].unique())]]
    for label, row in results.groupby(by, sort=False):
        lines.append([label if isinstance(label, str) else f"{label:g}"])
        for rank, cell in row.groupby("rank", sort=False):
            text = f"{cell.kl.mean():.3f} ± {cell.kl.sem():.3f}{note(cell)}"
            if paper is not None:
                text += f"<br>*{paper.loc[label, 'exact' if rank == EXACT else str(rank)]:.3f}*"
            lines[-1].append(text)
    return markdown.table(lines)


def plot_scores(results: pd.DataFrame, symbol: str, exact_kl: float) -> Figure:
    """KL against rank, with a line for each value of the loss's parameter."""
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    rows = results[results["rank"] != EXACT].groupby("parameter")
    for place, (parameter, row) in enumerate(rows):
        scores = row.groupby("rank").kl.agg(["mean", "sem"])
        colour = colormaps["viridis"](0.95 * place / max(len(rows) - 1, 1))
        label = f"{symbol} = {parameter:g}"
        axes.errorbar(
            scores.index, scores["mean"], scores["sem"], fmt="o-", ms=4, color=colour, label=label
        )
    axes.axhline(exact_kl, color="black", linestyle="--", label="exact, plain KL")
    axes.set(xlabel="rank", ylabel="KL from the ground truth", yscale="log", xticks=scores.index)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "2358" else "")
    figure.legend(loc="outside right upper")
    return figure


def _rank_name(rank: int) -> str:
    return "exact" if rank == EXACT else f"rank {rank}"
