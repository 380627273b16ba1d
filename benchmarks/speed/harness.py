"""What the speed benchmarks share: their options, their data, and how they run and report."""

import argparse
import json
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import numpy as np
import torch
from torch import Tensor

from benchmarks import markdown
from torch_skl import shifted_kl_div
from torch_skl.mhn import MHN, Cohort

Result = TypeVar("Result")
RESULTS = Path(__file__).with_name("results")


def parse_arguments(description: str, *, needs_data: bool = True) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    if needs_data:
        parser.add_argument("data", type=Path, help="the folder with simulated.npz and luad_*.csv")
    parser.add_argument("--update-docs", action="store_true", help="put the tables in the docs")
    return parser.parse_args()


def load(data: Path, name: str) -> tuple[Tensor, np.ndarray]:
    """Return θ (the truth, or a published fit) and the samples of a reference cohort."""
    if name.startswith("luad"):
        cohort = Cohort.read(data / f"{name}.csv")
        theta = MHN.load(data / "models" / f"{name}_cMHN.csv").theta.detach()
        return theta, cohort.states.repeat_interleave(cohort.counts, 0).numpy()
    with np.load(data / "simulated.npz") as models:
        return torch.tensor(models[f"{name}_theta"]), models[f"{name}_samples"]


def value_and_gradient(model: MHN, cohort: Cohort, theta: Tensor) -> tuple[float, Tensor]:
    """Return the dynamic sKL at θ and its gradient, as a training step computes them."""
    model.theta.data = theta
    loss = shifted_kl_div(model(cohort.states), cohort.weights)
    return loss.item(), torch.autograd.grad(loss, model.theta)[0]


def descend(theta: Tensor, gradient: Tensor) -> Tensor:
    """One clipped gradient step, of the size that `fit` takes with "sgd"."""
    return theta - 0.5 * gradient * min(1.0, 0.3 / float(gradient.norm()))


def timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def in_fresh_process(function: Callable[..., Result], *arguments: Any, threads: int = 1) -> Result:
    """Libraries read their thread limits when they load, and peak memory never falls."""
    limits = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
    context = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, limits), ProcessPoolExecutor(1, context) as process:
        return process.submit(function, *arguments).result()


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def peak_bytes(usage: resource.struct_rusage) -> int:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def publish(
    name: str,
    figures: object,
    *tables: list[list[Any]],
    update_docs: bool,
    folder: Path = RESULTS,
    page: str = "performance.md",
) -> None:
    """Store the figures, print the tables, and if asked put them in the docs page."""
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.json").write_text(json.dumps(figures, indent=1) + "\n")
    for table in map(markdown.table, tables):
        print(table)
        if update_docs:
            markdown.update(page, table)
