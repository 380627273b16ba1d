"""Compares step sizes on development seeds, which the published tables do not use."""

from benchmarks.paper.protocol import EXACT, Run
from benchmarks.paper.runner import STORE, run_all

SEEDS = range(100, 104)
CANDIDATES = [  # optimizer, step size, most steps, ranks
    ("sgd", 0.5, 150, [4, 16, EXACT]),
    ("sgd", 1.0, 75, [4, 16, EXACT]),
    ("momentum", 0.1, 75, [8]),
    ("momentum", 0.2, 75, [8]),
    ("adam", 0.01, 75, [8]),
    ("adam", 0.03, 75, [8]),
]


def main() -> None:
    runs = [
        Run(
            seed=seed, rank=rank, loss="dynamic", parameter=10.0, optimizer=name, lr=lr, max_steps=n
        )
        for name, lr, n, ranks in CANDIDATES
        for rank in ranks
        for seed in SEEDS
    ]
    results = run_all(runs, STORE, jobs=-1)
    means = results.groupby(["optimizer", "lr", "max_steps", "rank"])[["kl", "steps", "best_step"]]
    print(means.mean().round(3))


if __name__ == "__main__":
    main()
