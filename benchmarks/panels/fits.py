"""`torch-skl fit` on the simulated panels: time, memory, and how close it comes to the truth.

python -m benchmarks.panels.fits DATA [--update-docs]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from benchmarks.panels import quality
from benchmarks.panels.common import publish
from benchmarks.speed.harness import load, parse_arguments, peak_bytes
from torch_skl.mhn import MHN, Cohort, ExactSolver

#: Each cohort, and the solvers that fit it.
FITS = {"panel100": ["auto"], "panel800": ["auto"], "d40": ["auto", "tt"]}


def run_command(samples: np.ndarray, solver: str) -> tuple[Tensor, dict[str, Any]]:
    """Return the fitted θ, and what the whole process took from its start to its last plot."""
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "tumours.csv"), Path(folder, "fit")
        pd.DataFrame(samples.astype(int)).add_prefix("G").to_csv(data, index=False)
        command = ["torch_skl", "fit", str(data), "-o", str(output), "--solver", solver, "--json"]
        began = time.perf_counter()
        with subprocess.Popen([sys.executable, "-m", *command], stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            printed = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            raise SystemExit(f"{' '.join(command)} failed")
        summary, model = json.loads(printed), MHN.load(output / "model.json", ExactSolver())
    return model.theta.detach(), {
        "solver": solver,
        "most_events": int(samples.sum(1).max()),
        "seconds": seconds,
        "peak_bytes": peak_bytes(usage),
        "steps": len(model.metadata["fit"]["history"]) - 1,
        **{key: summary[key] for key in ("n_samples", "lam", "stop_reason", "report")},
    }


def measure(data: Path) -> list[dict[str, Any]]:
    problems = {name: load(data, name) for name in FITS}
    # A child's peak memory starts at its parent's, so all fits run before any scoring.
    runs = {
        name: [run_command(samples, solver) for solver in FITS[name]]
        for name, (_, samples) in problems.items()
    }
    figures = []
    for name, (truth, samples) in problems.items():
        judge = quality.Judge(truth, Cohort.from_samples(samples))
        figures += [{"cohort": name} | run | judge(theta) for theta, run in runs[name]]
    return figures


def tables(figures: list[dict[str, Any]]) -> tuple[list[list[Any]], list[list[Any]]]:
    costs = [["Fit", "Tumours", "Most events in one", "λ", "Steps", "Time", "Peak memory"]]
    scores = [["Held-out nll", "Independence", "Fit", "True θ", *quality.HEADER]]
    for fit in figures:
        label = f"`{fit['cohort']}`, `{fit['solver']}`"
        sizes = [f"{fit['n_samples']:,}", fit["most_events"], f"{fit['lam']:.2g}", fit["steps"]]
        costs.append(
            [label, *sizes, f"{fit['seconds']:.0f} s", f"{fit['peak_bytes'] / 1e9:.2f} GB"]
        )
        nlls = [f"{fit[f'{model}_nll']:.3f}" for model in ("independence", "fitted", "true")]
        scores.append([label, *nlls, *quality.cells(fit)])
    return costs, scores


def main() -> None:
    arguments = parse_arguments(__doc__)
    figures = measure(arguments.data)
    publish("fits", figures, *tables(figures), update_docs=arguments.update_docs)


if __name__ == "__main__":
    main()
