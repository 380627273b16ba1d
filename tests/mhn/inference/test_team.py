"""Two processes share a posterior's chains. This file is also their program."""

import sys
import warnings
from pathlib import Path

import numpy as np
import torch

from tests.processes import run_two
from torch_skl.mhn import MHN, Cohort, posterior
from torch_skl.mhn.inference import team
from torch_skl.mhn.training import process_group

RUNS = {"sparse": {"chains": 3}, "l2": {"chains": 1}}


def drawn(prior="sparse", **options):
    cohort = Cohort.from_samples(np.random.RandomState(0).rand(60, 3) < 0.4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        post = posterior(MHN.from_cohort(cohort), cohort, prior, draws=5, progress=False, **options)
    return post.draws


def work(folder):
    shares, own = [], team.Team.own
    team.Team.own = lambda self, items: shares.append(len(own(self, items))) or own(self, items)
    with process_group() as rank:
        team._PATIENCE_SECONDS = 120
        results = {prior: drawn(prior, **options) for prior, options in RUNS.items()}
        team._PATIENCE_SECONDS = 0.1
        results["own seed"] = drawn(chains=2, seed=rank)
        if rank == 0:
            results["alone"] = drawn(chains=2, seed=1)
        torch.distributed.barrier()
    torch.save(results | {"shares": shares}, folder / f"{rank}.pt")


def test_processes_share_chains_only_if_all_ask_for_the_same(tmp_path):
    expected = {prior: drawn(prior, **options) for prior, options in RUNS.items()}
    workers = run_two("-m", "tests.mhn.inference.test_team", tmp_path)
    assert [worker.returncode for worker in workers] == [0, 0], workers
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in range(2))
    for prior, draws in expected.items():
        assert torch.equal(first[prior], draws)
        assert torch.equal(second[prior], draws)
    assert (first["shares"], second["shares"]) == ([2, 1, 2, 2], [1, 0, 2])
    assert torch.equal(first["alone"], second["own seed"])
    assert not torch.equal(first["own seed"], second["own seed"])


if __name__ == "__main__":
    work(Path(sys.argv[1]))
