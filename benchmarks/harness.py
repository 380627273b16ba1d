"""What all benchmarks share: options, measuring time and memory, and publishing figures."""

import argparse
import json
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

from benchmarks import markdown

Result = TypeVar("Result")
RUNS = Path(__file__).parents[1] / ".runs"


def make_parser(
    description: str, page: str, *, data: bool = False, resume: bool = False
) -> argparse.ArgumentParser:
    """Return the usual options. ``--update-docs`` sets ``page``, which is otherwise None."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    if data:
        parser.add_argument("data", type=Path, help="the folder of real cohorts")
    if resume:
        parser.add_argument("--resume", action="store_true", help="keep the finished runs")
    parser.add_argument(
        "--update-docs", dest="page", action="store_const", const=page, help=f"rewrite docs/{page}"
    )
    return parser


def on_all_cores(
    function: Callable[..., Result], cases: Iterable[tuple[Any, ...]], *, resume: bool
) -> list[Result]:
    """Call the function with each case, a thread for each. Results are stored as they come."""
    from joblib import Memory, Parallel, delayed, parallel_config
    from tqdm import tqdm

    stored, cases = Memory(RUNS, verbose=0).cache(function), list(cases)
    if not resume:
        stored.clear(warn=False)
    with parallel_config("loky", n_jobs=-1, inner_max_num_threads=1):
        results = Parallel(return_as="generator", batch_size=1)(
            delayed(stored)(*case) for case in cases
        )
        return list(tqdm(results, total=len(cases), mininterval=5))


def timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def thread_limits(threads: int) -> dict[str, str]:
    """Return the environment that gives a new process this many threads."""
    return {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}


def in_fresh_process(function: Callable[..., Result], *arguments: Any, threads: int = 1) -> Result:
    """Libraries read their thread limits when they load, and peak memory never falls."""
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(os.environ, thread_limits(threads)),
        ProcessPoolExecutor(1, context) as one,
    ):
        return one.submit(function, *arguments).result()


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def peak_bytes(usage: resource.struct_rusage) -> int:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def publish(
    script: str, figures: object, *tables: Sequence[Sequence[object]], page: str | None
) -> None:
    """Store the figures in results/ beside the script, print the tables, and update a docs page."""
    path = Path(script).with_name("results") / f"{Path(script).stem}.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(figures, indent=1) + "\n")
    for table in map(markdown.table, tables):
        print(table)
        if page is not None:
            markdown.update(page, table)
