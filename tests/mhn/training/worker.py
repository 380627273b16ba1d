"""One process of the two-process tests: ``python -m tests.mhn.training.worker FOLDER``."""

import os
import signal
import sys
from pathlib import Path

import torch

from tests.mhn.training.helpers import Scripted, fitted, simulated
from tests.mhn.training.test_calls import COHORT as WITH_CALLS
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.training import process_group

COHORT = simulated(d=5)
FITS = {
    "calls": {"cohort": WITH_CALLS, "max_steps": 4},
    "chains with calls": {"cohort": WITH_CALLS, "optimizer": "chains", "max_steps": 2},
    "l1": {"cohort": COHORT},
    "custom loss": {"cohort": COHORT, "loss": lambda q, p: (q - p).norm(), "max_steps": 5},
    "cv": {"cohort": COHORT, "lam": "cv", "max_steps": 2},
    "batches": {"cohort": COHORT, "batch_size": 8, "max_steps": 2},
    "chains": {"cohort": COHORT, "optimizer": "chains", "max_steps": 3},
    "one genotype": {"cohort": Cohort.from_samples([[1, 0]]), "max_steps": 3},
}


def main(folder):
    with process_group() as rank:
        outcome, sizes = {}, []

        def measure(call, q):
            sizes.append(len(q))
            return q

        def on_cue(action):
            def script(call, q):
                if (rank, call) == (1, 4):
                    action()
                return q

            return Scripted(script)

        for name, options in FITS.items():
            sizes.clear()
            model, result = fitted(solver=Scripted(measure), progress=True, **options)
            outcome[name] = (model.theta.detach(), result.objective)
            if name == "l1":
                outcome["shard"] = sizes[0]
        fitted(**FITS["chains"] | {"max_steps": 1}, checkpoint=folder / "chains.pt")
        _, result = fitted(COHORT, solver=on_cue(lambda: signal.raise_signal(signal.SIGINT)))
        outcome["ctrl-c"] = (result.stop_reason, len(result.history))
        try:
            fitted(COHORT, lam=0.01 * (rank + 1))
        except ValueError as error:
            outcome["disagreement"] = str(error)
        torch.save(outcome, folder / f"rank{rank}.pt")

        fitted(COHORT, solver=on_cue(lambda: os._exit(9)), checkpoint=folder / "fit.pt")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
