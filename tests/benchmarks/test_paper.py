from dataclasses import replace
from statistics import mean

import pytest

from benchmarks.paper import runner
from benchmarks.paper.grids import FULL, QUICK
from benchmarks.paper.protocol import EXACT, train
from benchmarks.paper.runner import outcome

SMALL = replace(QUICK.base, events=6, samples=200, max_steps=5)


@pytest.fixture
def trained(monkeypatch):
    """The runs that were really carried out."""
    runs = []
    monkeypatch.setattr(runner, "train", lambda run, start: runs.append(run) or train(run, start))
    return runs


def test_a_finished_run_is_kept_and_other_settings_are_not_mixed_with_it(tmp_path, trained):
    run = replace(SMALL, loss="static", parameter=1e-6)
    assert outcome(run, tmp_path) == outcome(run, tmp_path)
    other = replace(run, lr=0.1)
    assert outcome(other, tmp_path)["kl"] != outcome(run, tmp_path)["kl"]
    assert trained == [run, other]


def test_runs_without_a_negative_entry_are_shared_by_every_delta(tmp_path, trained):
    run = replace(SMALL, rank=EXACT)
    assert outcome(run, tmp_path)["kl"] == pytest.approx(train(run)["kl"])
    outcome(replace(run, parameter=1.0), tmp_path)
    assert len(trained) == 1


def test_at_rank_8_plain_kl_stops_at_a_negative_entry_and_the_dynamic_shift_goes_on():
    runs = [replace(FULL.base, seed=seed, rank=8, max_steps=40) for seed in (1, 2, 3)]
    plain = [train(replace(run, loss="static", parameter=0.0)) for run in runs]
    dynamic = [train(run) for run in runs]
    for stopped, finished in zip(plain, dynamic, strict=True):
        assert stopped["stop_reason"] == "shift_too_small"
        assert finished["best_step"] > stopped["best_step"]
    assert mean(run["kl"] for run in dynamic) < 0.2 < mean(run["kl"] for run in plain)
