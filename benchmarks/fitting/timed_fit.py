"""One default `fit`, by whichever torch_skl is on the path: timed_fit.py SAMPLES.npy RESULT.npz"""

import sys
import time
import warnings

import numpy as np

from torch_skl.mhn import MHN, AutoSolver, Cohort, fit


def main(source: str, target: str) -> None:
    cohort = Cohort.from_samples(np.load(source))
    warnings.simplefilter("ignore")  # The count of poor estimates is stored instead.
    # A short fit first, so that neither side is timed while it compiles.
    sizes = cohort.states.sum(1).argsort()
    few = Cohort.from_samples(cohort.states[sizes[:: len(sizes) // 40]])
    fit(MHN.from_cohort(few, AutoSolver(exact_seconds=0)), few, max_steps=1, progress=False)

    model = MHN.from_cohort(cohort, AutoSolver())
    began = time.perf_counter()
    fit(model, cohort, progress=False)
    seconds = time.perf_counter() - began
    theta = model.theta.detach().numpy()
    np.savez(target, theta=theta, seconds=seconds, n_poor=model.solver.report.n_poor)


if __name__ == "__main__":
    main(*sys.argv[1:])
