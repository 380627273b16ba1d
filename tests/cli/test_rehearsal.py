"""The second process that compiles ahead of a first run."""

import os
from types import SimpleNamespace

import pytest
import torch

from torch_skl.cli import rehearsal


@pytest.fixture
def started(monkeypatch, tmp_path):
    """Lists the second processes, which only sleep. The cache is the empty tmp_path."""
    processes, popen = [], rehearsal.subprocess.Popen

    def start(*arguments, **options):
        processes.append(popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(rehearsal.subprocess, "Popen", start)
    monkeypatch.setattr(rehearsal, "_PROGRAM", "import time; time.sleep(60)")
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    stats = SimpleNamespace(cache_path=str(tmp_path))
    monkeypatch.setattr(rehearsal, "uniform", SimpleNamespace(stats=stats))
    return processes


def test_it_does_not_outlive_an_interrupted_command(started):
    with pytest.raises(KeyboardInterrupt), rehearsal.compiling_ahead():
        raise KeyboardInterrupt
    assert [process.poll() is None for process in started] == [False]


def test_it_starts_only_where_it_can_help(started, monkeypatch, tmp_path):
    def starts():
        started.clear()
        with rehearsal.compiling_ahead():
            return bool(started)

    cached = tmp_path / "random.uniform.0.kernel"
    cached.touch()
    assert not starts()
    os.utime(cached, (0, 0))  # It is of an earlier install.
    assert starts()
    monkeypatch.setenv("WORLD_SIZE", "2")
    assert not starts()
    monkeypatch.delenv("WORLD_SIZE")
    rehearsal.uniform.stats.cache_path = None  # No folder can be written.
    assert not starts()


@pytest.mark.filterwarnings("ignore::torch_skl.mhn.AccuracyWarning")
def test_the_rehearsal_runs_and_marks_the_cache_as_warm(monkeypatch):
    monkeypatch.setattr(torch, "set_num_threads", lambda n: None)
    rehearsal.rehearse()
    assert not rehearsal._cache_is_cold()
