"""Carries out runs on all cores. Each is stored under a hash of its settings when it finishes."""

import hashlib
import json
import os
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

import torch_skl
from benchmarks.paper.protocol import Run, train

STORE = Path(__file__).with_name(".runs")


def run_all(runs: Sequence[Run], store: Path, jobs: int) -> pd.DataFrame:
    """Return one row for each run: its settings and its outcome."""
    store.mkdir(parents=True, exist_ok=True)
    # The plain-KL runs go first, so that no two workers compute the same one.
    beginnings = [_plain_kl(run) for run in runs if run.loss == "dynamic" and _can_fork(run)]
    for label, wave in [("shared beginnings", beginnings), ("runs", runs)]:
        missing = [run for run in dict.fromkeys(wave) if not _path(run, store).exists()]
        with parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1):
            finished = Parallel(return_as="generator_unordered", batch_size=1)(
                delayed(outcome)(run, store) for run in missing
            )
            for _ in tqdm(finished, label, total=len(missing), smoothing=0, disable=not missing):
                pass
    return pd.DataFrame([asdict(run) | outcome(run, store) for run in runs]).drop(columns="theta")


def outcome(run: Run, store: Path) -> dict[str, Any]:
    path = _path(run, store)
    if path.exists():
        return json.loads(path.read_text())
    # δ has no effect before the first negative entry, which is where plain KL stops.
    plain = outcome(_plain_kl(run), store) if run.loss == "dynamic" and _can_fork(run) else None
    began = time.process_time()
    result = plain if plain and plain["stop_reason"] != "shift_too_small" else train(run, plain)
    result["cpu_seconds"] = round(time.process_time() - began, 2)
    unfinished = path.with_suffix(f".{os.getpid()}.part")
    unfinished.write_text(json.dumps(result))
    unfinished.replace(path)
    return result


def _can_fork(run: Run) -> bool:
    """Only gradient descent has no state besides θ."""
    return run.optimizer == "sgd"


def _plain_kl(run: Run) -> Run:
    return replace(run, loss="static", parameter=0.0)


def _path(run: Run, store: Path) -> Path:
    settings = json.dumps(asdict(run) | {"version": torch_skl.__version__}, sort_keys=True)
    return store / f"{hashlib.sha256(settings.encode()).hexdigest()[:20]}.json"
