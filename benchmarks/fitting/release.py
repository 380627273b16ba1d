"""Default fits beside those of an earlier release: their time, and how well they predict.

python -m benchmarks.fitting.release DATA [--threads N] [--resume] [--update-docs]
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from benchmarks import harness
from benchmarks.cohorts import held_out_rows, simulate
from benchmarks.harness import make_parser, publish, thread_limits
from torch_skl.mhn import MHN, AutoSolver, Cohort, ExactSolver

RELEASE = "9a01138"
ROOT = Path(__file__).parents[2]
RUNS = harness.RUNS / "release"
HELD_OUT = 10_000


def install_release() -> Path:
    """Install the release by itself, to run on this environment's libraries."""
    if not (site := RUNS / "site").is_dir():
        source = f"git+{ROOT.as_uri()}@{RELEASE}"
        pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source]
        subprocess.run(pip, check=True)
    return site


def timed_fit(name: str, side: str, site: Path, arguments: argparse.Namespace) -> dict[str, Any]:
    result = RUNS / f"{name}.{side}.{arguments.threads}.npz"
    if not (arguments.resume and result.exists()):
        script = Path(__file__).with_name("timed_fit.py")
        environment = os.environ | thread_limits(arguments.threads) | {"PYTHONPATH": str(site)}
        command = [sys.executable, script, RUNS / f"{name}.npy", result]
        subprocess.run(command, env=environment, check=True)
    return dict(np.load(result))


def nlls(theta: Any, states: Tensor) -> Tensor:
    with torch.no_grad():
        return -MHN.from_theta(theta, AutoSolver(paths=64)).log_prob(states)


def measure(
    name: str, samples: np.ndarray, held_out: Tensor, truth: Tensor | None, arguments: Any
) -> dict[str, Any]:
    np.save(RUNS / f"{name}.npy", samples.astype(np.int8))
    start = nlls(MHN.from_cohort(Cohort.from_samples(samples)).theta, held_out).mean()
    gap = None if truth is None else start - nlls(truth, held_out).mean()
    figures: dict[str, Any] = {"cohort": name, "threads": arguments.threads}
    for side, site in (("release", install_release()), ("now", ROOT)):
        run = timed_fit(name, side, site, arguments)
        nll = nlls(run["theta"], held_out).mean()
        figures[side] = {
            "seconds": float(run["seconds"]),
            "n_poor": int(run["n_poor"]),
            "nll": float(nll),
            "gap_closed": None if gap is None else float((start - nll) / gap),
        }
    return figures


def table(figures: list[dict[str, Any]]) -> list[list[Any]]:
    rows = [["Cohort", "Time", "Times faster", "Held-out nll", "Gap closed", "Poor estimates"]]
    for row in figures:

        def both(key: str, form: str, row: dict[str, Any] = row) -> str:
            values = [row[side][key] for side in ("release", "now")]
            return "" if None in values else " → ".join(map(form.format, values))

        ratio = f"{row['release']['seconds'] / row['now']['seconds']:.0f}"
        scores = [both("nll", "{:.3f}"), both("gap_closed", "{:.1%}"), both("n_poor", "{}")]
        rows.append([f"`{row['cohort']}`", both("seconds", "{:.1f} s"), ratio, *scores])
    return rows


def main() -> None:
    parser = make_parser(__doc__, "fit-benchmarks.md", data=True, resume=True)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    RUNS.mkdir(parents=True, exist_ok=True)

    figures = []
    for name in ("d40", "panel100", "panel800"):
        truth, samples = simulate(name)
        generator = torch.Generator().manual_seed(0)
        held_out = MHN.from_theta(truth, ExactSolver()).sample(HELD_OUT, generator)
        figures.append(measure(name, samples, held_out, truth, arguments))
    samples = pd.read_csv(arguments.data / "tcga_201.csv.gz").drop(columns="Tissue").to_numpy()
    held = held_out_rows(len(samples))
    figures.append(
        measure("tcga_201", samples[~held], torch.tensor(samples[held]), None, arguments)
    )
    publish(__file__, figures, table(figures), page=arguments.page)


if __name__ == "__main__":
    main()
