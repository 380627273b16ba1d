"""The paper's Tables 1 and 2 with their plots, and a comparison of further methods.

    python -m benchmarks.paper.tables [--quick] [--device cuda] [--optimizer adam]

Finished runs are stored, so the same command resumes after a kill.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks import markdown
from benchmarks.paper import report
from benchmarks.paper.grids import FULL, QUICK, Grid
from benchmarks.paper.protocol import EXACT
from benchmarks.paper.runner import STORE, run_all

RESULTS = Path(__file__).with_name("results")


def collect(grid: Grid, store: Path, jobs: int) -> dict[str, pd.DataFrame]:
    groups = {"static": grid.static(), "dynamic": grid.dynamic(), **grid.methods()}
    results = run_all([run for runs in groups.values() for run in runs], store, jobs)
    results.insert(0, "method", [label for label, runs in groups.items() for _ in runs])
    kinds = results.method.where(results.method.isin(["static", "dynamic"]), "methods")
    return dict(list(results.groupby(kinds, sort=False)))


def write_report(results: dict[str, pd.DataFrame], out: Path, paper: Path | None) -> list[str]:
    """Write the runs and the plots to ``out``, and return the three tables."""
    out.mkdir(parents=True, exist_ok=True)
    for name, runs in results.items():
        runs.to_csv(out / f"{name}.csv", index=False, float_format="%.6g")
    exact_kl = results["dynamic"].groupby("rank").kl.mean()[EXACT]
    tables = []
    for number, name, symbol, note in [
        (1, "static", "ε", report.stopped_share),
        (2, "dynamic", "δ", report.negative_entries),
    ]:
        theirs = paper and pd.read_csv(paper / f"table{number}_{name}.csv", index_col=0)
        tables.append(report.score_table(results[name], "parameter", symbol, note, theirs))
        report.plot_scores(results[name], symbol, exact_kl).savefig(out / f"{name}.png", dpi=130)
    return [*tables, report.score_table(results["methods"], "method", "Method", report.best_step)]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    option = parser.add_argument
    option("--quick", action="store_true", help="a small grid at d = 10")
    option("--device", default="cpu")
    option("--optimizer", default="sgd", choices=["sgd", "momentum", "adam"])
    option("--jobs", type=int, default=-1, help="processes; default: one for each core")
    option("--store", type=Path, default=STORE, help="where finished runs are kept")
    option("--out", type=Path, help="default: results/ for the published settings, else out/")
    option("--paper", type=Path, help="a folder with table1_static.csv and table2_dynamic.csv")
    option("--update-docs", action="store_true", help="put the tables in docs/paper.md")
    arguments = parser.parse_args(argv)
    grid = QUICK if arguments.quick else FULL
    base = replace(grid.base, device=arguments.device, optimizer=arguments.optimizer)
    grid = replace(grid, base=base)
    if grid != FULL and arguments.update_docs:
        parser.error("--update-docs is for the published settings")
    if arguments.quick and arguments.paper:
        parser.error("--quick has other ranks than the paper; leave out --paper")

    size = "quick" if arguments.quick else "full"
    other = Path("out", f"{size}-{base.optimizer}-{base.device}")
    out = arguments.out or (RESULTS if grid == FULL else other)
    results = collect(grid, arguments.store, arguments.jobs)
    for table in write_report(results, out, arguments.paper):
        print(table)
        if arguments.update_docs:
            markdown.update("paper.md", table)
    print(f"The runs and plots are in {out}")


if __name__ == "__main__":
    main()
