"""Halves the wait of a first run, by compiling on two cores.

Numba compiles one kernel at a time in a process. So while the command compiles its fit, a second
process reviews a toy cohort, which leaves the later kernels in the cache. Nothing waits for it or
depends on it: what it has not compiled in time, the command compiles itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import torch

import torch_skl
from torch_skl.mhn import MHN, Cohort, posterior
from torch_skl.mhn.analysis import histories
from torch_skl.mhn.analysis.evidence import pair_evidence
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.tumours import Tumours

# The first statement keeps the working folder, which -c puts on the path, out of all imports.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.rehearse()"


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run the second process for the length of this block, if it can help."""
    helper = None
    spare_core = torch.get_num_threads() > 1 and os.environ.get("WORLD_SIZE", "1") == "1"
    with suppress(OSError):
        if spare_core and sys.executable and _cache_is_cold():
            helper = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def _cache_is_cold() -> bool:
    """Whether a kernel that every review uses could be cached, and was not since installing."""
    folder = uniform.stats.cache_path  # type: ignore[attr-defined]
    if folder is None:
        return False
    installed = Path(torch_skl.__file__).stat().st_mtime
    return all(file.stat().st_mtime < installed for file in Path(folder).glob("*uniform*"))


def rehearse() -> None:
    """Call what follows a fit, in the command's order."""
    torch.set_num_threads(1)
    cohort = Cohort.from_samples(np.random.default_rng(0).random((60, 4)) < 0.4)
    model = MHN.from_cohort(cohort)
    found = posterior(model, cohort, method="quick", chains=2, draws=4, progress=False)
    found.precedence()
    found.check()
    models = found.models(2)
    pair_evidence(models, Tumours.of(cohort, model), [(model.names[0], model.names[1])])
    histories(models, cohort)
