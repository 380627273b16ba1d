"""`fit` in two processes, on loopback and in the environment that torchrun would set."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch


def test_two_processes_find_what_one_does_and_only_the_first_speaks(cli, truth, unrendered):
    words = "fit data.csv --json --quiet --chains 4 --draws 30 -o"
    alone = cli(f"{words} alone").json

    listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    store = torch.distributed.TCPStore(
        "127.0.0.1", port, is_master=True, master_listen_fd=listener.detach()
    )
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(store.port),
        "TORCHELASTIC_USE_AGENT_STORE": "True",
        "WORLD_SIZE": "2",
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
        "OMP_NUM_THREADS": "1",
    }
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", "torch_skl", *words.split(), "shared"],
            env=environment | {"RANK": str(rank)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        for rank in range(2)
    ]
    try:
        first, second = (worker.communicate(timeout=300) for worker in workers)
    finally:
        for worker in workers:
            worker.kill()
    assert [worker.returncode for worker in workers] == [0, 0], (first, second)
    assert "warning" not in first[1]
    assert second[0] == ""
    assert "Wrote" not in second[1]

    shared = json.loads(first[0])
    assert shared["nll"] == pytest.approx(alone["nll"])
    pairs = [{tuple(each["events"]) for each in run["findings"]} for run in (alone, shared)]
    assert pairs[0] == pairs[1] != set()
    assert sorted(os.listdir("shared")) == sorted(os.listdir("alone"))
