"""How close the default λ comes to the best one, across cohort sizes and kinds of ground truth.

    python benchmarks/default_lambda.py > benchmarks/default_lambda.md

Each cell is KL(truth ‖ fit) at a multiple of the default λ, averaged over simulated cohorts.
"""

import argparse
from collections.abc import Callable

import torch

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.divergence import exact_kl
from torch_skl.mhn.model import MHN
from torch_skl.mhn.simulation import random_theta
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.training import fit
from torch_skl.mhn.training.penalties import PENALTIES

#: Events, share of non-zero effects, and a shift of the log base rates.
TRUTHS = {"paper": (12, 0.1, 0.0), "dense": (12, 0.3, 0.0), "rare": (30, 0.07, -3.0)}
SIZES = (100, 1_000, 10_000)
FACTORS = (8, 4, 2, 1, 1 / 2, 1 / 4, 1 / 8)


def scorer(truth: MHN, generator: torch.Generator) -> Callable[[MHN], float]:
    """Return KL from the truth: exact for few events, and else on 20,000 fresh tumours."""
    if truth.n_events <= 20:
        return lambda model: exact_kl(truth, model)
    fresh = Cohort.from_samples(truth.sample(20_000, generator))
    solver = ExactSolver()

    def log_likelihood(model: MHN) -> float:
        return float(fresh.weights @ solver.log_prob(model.theta.detach(), fresh.states.bool()))

    ceiling = log_likelihood(truth)
    return lambda model: ceiling - log_likelihood(model)


def scores(kind: str, n: int, penalty: str, seed: int) -> list[float]:
    """Return the KL of the independence model, then that of the fit at each factor."""
    d, density, shift = TRUTHS[kind]
    generator = torch.Generator().manual_seed(seed)
    theta = random_theta(d, density=density, generator=generator) + shift * torch.eye(d)
    truth = MHN.from_theta(theta, ExactSolver())
    kl = scorer(truth, generator)
    cohort = Cohort.from_samples(truth.sample(n, generator))
    model = MHN.from_cohort(cohort, ExactSolver())
    row = [kl(model)]
    for factor in FACTORS:
        model = MHN.from_cohort(cohort, model.solver)
        lam = factor * PENALTIES[penalty].default_lam(cohort)
        fit(model, cohort, lam, penalty=penalty, tol=1e-5, progress=False)
        row.append(kl(model))
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.cohorts)
    columns = ["penalty", "truth", "tumours", "independence", *(f"×{f:g}" for f in FACTORS)]
    print("|", " | ".join([*columns, "default / best"]), "|")
    print("| --- " * (len(columns) + 1) + "|")
    for penalty in PENALTIES:
        for kind in TRUTHS:
            for n in SIZES:
                rows = [scores(kind, n, penalty, seed) for seed in seeds]
                means = torch.tensor(rows).mean(0).tolist()
                ratio = means[1 + FACTORS.index(1)] / min(means[1:])
                cells = [penalty, kind, f"{n:,}", *(f"{kl:.4f}" for kl in means), f"{ratio:.2f}"]
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
