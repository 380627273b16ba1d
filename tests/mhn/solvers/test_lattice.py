from itertools import pairwise

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from tests.dense import dense_value_and_gradient, seeded_states, seeded_theta, value_and_gradient
from torch_skl.mhn import ExactSolver
from torch_skl.mhn.solvers import exact
from torch_skl.mhn.solvers.lattice.cover import cover
from torch_skl.mhn.solvers.lattice.train_entries import train_entries
from torch_skl.mhn.solvers.threads import one_blas_thread
from torch_skl.mhn.solvers.tt import train as tt


def decode(batch, position):
    lattice = np.searchsorted(batch.starts, position, side="right") - 1
    events = np.flatnonzero(batch.members[lattice])
    state = np.zeros(batch.members.shape[1], bool)
    state[events] = (position - batch.starts[lattice]) >> np.arange(len(events)) & 1
    return state


@pytest.mark.parametrize("seed", range(5))
def test_the_cover_holds_each_genotype_once_in_bounded_batches(seed):
    states = seeded_states(200, 40, seed, share=0.1)[2:].numpy()
    limit = states.sum(1).max()
    batches = cover(states, limit, batch_states=2**limit)
    assert len(batches) > 1
    assert sorted(np.concatenate([batch.rows for batch in batches])) == list(range(len(states)))
    for batch in batches:
        assert batch.members.sum(1).max() <= limit
        assert batch.starts[-1] < 2 * 2**limit
        for row, position in zip(batch.rows, batch.positions, strict=True):
            assert (decode(batch, position) == states[row]).all()


def test_subsets_of_a_genotype_cost_nothing():
    states = np.tril(np.ones((10, 30), bool))
    assert [batch.starts[-1] for batch in cover(states, 26)] == [2**10]


def test_several_batches_match_the_dense_solve(monkeypatch):
    monkeypatch.setattr(exact, "cover", lambda states, _: cover(states, 4, batch_states=16))
    theta, states = seeded_theta(9), seeded_states(40, 9, share=0.25)
    states = states[states.sum(1) <= 4]
    found = value_and_gradient(lambda theta: ExactSolver().prob(theta, states), theta)
    torch.testing.assert_close(found, dense_value_and_gradient(theta, states))


def test_train_entries_match_a_product_of_cores():
    generator = torch.Generator().manual_seed(0)
    bonds = tt.ranks(12, 5)
    train = [
        torch.randn(1, 2, left, right, dtype=torch.float64, generator=generator)
        for left, right in pairwise(bonds)
    ]
    (batch,) = cover(seeded_states(8, 12)[2:].numpy(), 8)
    found = train_entries(tt.stacked(train).numpy(), batch)
    states = torch.from_numpy(np.array([decode(batch, p) for p in range(batch.starts[-1])]))
    torch.testing.assert_close(torch.from_numpy(found), tt.entries(train, states))


def test_blas_gets_its_threads_back_when_the_last_user_leaves():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    ExactSolver().distribution(seeded_theta(3))  # Loads the libraries.
    with threadpool_limits(2, "blas"):
        with one_blas_thread:
            ExactSolver().distribution(seeded_theta(3))
            assert limits() == {1}
        assert limits() == {2}
