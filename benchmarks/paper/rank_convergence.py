"""The paper's figure of how the dynamic sKL approaches KL as the rank grows.

    python -m benchmarks.paper.rank_convergence [--quick] [--out DIR]

Both are taken at the ground truth: sKL with the tensor train's q, and KL with the exact q.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
import torch
from matplotlib.figure import Figure
from tqdm import tqdm

from benchmarks.paper.grids import FULL, QUICK, Grid
from benchmarks.paper.protocol import EXACT, simulate
from torch_skl import shifted_kl_div
from torch_skl.mhn import MHN, AccuracyWarning, TTSolver


@torch.no_grad()
def measure(grid: Grid) -> pd.DataFrame:
    rows = []
    for seed in tqdm(grid.seeds, "cohorts"):
        truth, cohort = simulate(seed, grid.base.events, grid.base.samples)
        kl = shifted_kl_div(truth(cohort.states), cohort.weights).item()
        for rank in sorted(set(grid.ranks) - {EXACT}):
            q = MHN.from_theta(truth.theta, TTSolver(rank, reorder=False))(cohort.states)
            common = {"seed": seed, "rank": rank, "negatives": int((q < 0).sum()), "kl": kl}
            rows += [
                common | {"delta": d, "skl": shifted_kl_div(q, cohort.weights, delta=d).item()}
                for d in grid.deltas
            ]
    return pd.DataFrame(rows)


def plot(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    differences = (results.skl / results.kl - 1).abs()
    for delta, line in differences.groupby(results.delta):
        means = line.groupby(results["rank"]).mean()
        axes.plot(means, "o-", ms=4, label=f"δ = {delta:g}")
    axes.set(xlabel="rank", ylabel="mean of |sKL − KL| / KL", yscale="log", xticks=means.index)
    figure.legend(loc="outside right upper")
    return figure


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a small grid at d = 10")
    parser.add_argument("--out", type=Path, help="default: results/, or out/ with --quick")
    arguments = parser.parse_args(argv)
    out = arguments.out or (Path("out") if arguments.quick else Path(__file__).with_name("results"))
    out.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        results = measure(QUICK if arguments.quick else FULL)
    results.to_csv(out / "rank_convergence.csv", index=False, float_format="%.6g")
    plot(results).savefig(out / "rank_convergence.png", dpi=130)
    print(f"Wrote rank_convergence.png and rank_convergence.csv to {out}")


if __name__ == "__main__":
    main()
