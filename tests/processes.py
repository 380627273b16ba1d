"""Two Python processes on loopback, in the environment that torchrun would set."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import torch


def run_two(*words):
    """Run Python with these arguments as ranks 0 and 1, and return the completed processes."""
    # Like torchrun, host the store at which the workers meet, but listen on loopback only.
    listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    store = torch.distributed.TCPStore(
        "127.0.0.1", port, is_master=True, master_listen_fd=listener.detach()
    )
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(store.port),
        "TORCHELASTIC_USE_AGENT_STORE": "True",
        "WORLD_SIZE": "2",
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
        "OMP_NUM_THREADS": "1",
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    workers = [
        subprocess.Popen([sys.executable, *words], env=environment | {"RANK": rank}, **pipes)
        for rank in "01"
    ]
    try:
        outputs = [worker.communicate(timeout=300) for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    return [
        subprocess.CompletedProcess(words, worker.returncode, *output)
        for worker, output in zip(workers, outputs, strict=True)
    ]
