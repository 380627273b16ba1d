"""`fit` in two processes, on loopback and in the environment that torchrun would set."""

import json
import os

import pytest

from tests.processes import run_two


def test_two_processes_find_what_one_does_and_only_the_first_speaks(cli, truth, unrendered):
    words = "fit data.csv --json --quiet --chains 4 --draws 30 -o"
    alone = cli(f"{words} alone").json

    first, second = run_two("-m", "torch_skl", *words.split(), "shared")
    assert first.returncode == second.returncode == 0, (first, second)
    assert "warning" not in first.stderr
    assert second.stdout == ""
    assert "Wrote" not in second.stderr

    shared = json.loads(first.stdout)
    assert shared["nll"] == pytest.approx(alone["nll"])
    pairs = [{tuple(each["events"]) for each in run["findings"]} for run in (alone, shared)]
    assert pairs[0] == pairs[1] != set()
    assert sorted(os.listdir("shared")) == sorted(os.listdir("alone"))
