"""Sharing one fit between the processes that ``torchrun`` starts.

Each process solves for its share of the genotypes. All then hold the same loss and gradient and
take the same step, so the optimisers know nothing of this. In one process, it all does nothing.
"""

import atexit
import heapq
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

T = TypeVar("T")

_interrupted = threading.Event()


@contextmanager
def process_group() -> Iterator[int]:
    """Join the processes that ``torchrun`` started, if any, and give this one's rank.

    Without ``torchrun`` the rank is 0. Only rank 0 should print or write results.
    """
    joined = join()
    try:
        yield rank()
    finally:
        if joined:
            _leave()


def join() -> bool:
    """Join torchrun's group until the program ends. Return whether this call did the joining."""
    several = os.environ.get("WORLD_SIZE", "1") != "1"
    launched = several and {"RANK", "MASTER_ADDR"} <= set(os.environ)
    if not launched or not dist.is_available() or dist.is_initialized():
        return False
    dist.init_process_group("gloo")
    atexit.register(_leave)
    return True


def size() -> int:
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1


def rank() -> int:
    return dist.get_rank() if size() > 1 else 0


def shards(costs: Tensor, count: int) -> list[list[int]]:
    """Split indices into shards of about equal cost: the costliest first, to the lightest shard."""
    members: list[list[int]] = [[] for _ in range(count)]
    loads = [(0.0, shard) for shard in range(count)]
    for index, cost in sorted(enumerate(costs.tolist()), key=lambda entry: -entry[1]):
        load, shard = loads[0]
        members[shard].append(index)
        heapq.heapreplace(loads, (load + cost, shard))
    return [sorted(indices) for indices in members]


def own_shard(costs: Tensor) -> Tensor:
    """Return the indices that fall to this process."""
    return torch.tensor(shards(costs, size())[rank()], dtype=torch.int64, device=costs.device)


def total(part: Tensor) -> Tensor:
    """Sum a tensor over all processes. Raises KeyboardInterrupt in all if any has had Ctrl-C."""
    if size() == 1:
        return part
    message = torch.cat([part.flatten(), part.new_tensor([_interrupted.is_set()])])
    with _contact():
        dist.all_reduce(message)
    if message[-1]:
        _interrupted.clear()
        raise KeyboardInterrupt
    return message[:-1].view(part.shape)


def total_number(part: float) -> float:
    if size() == 1:
        return part
    return total(torch.tensor(part, dtype=torch.float64, device="cpu")).item()


def gathered(value: T) -> list[T]:
    """Return every process's value, by rank."""
    values = [value] * size()
    if size() > 1:
        with _contact():
            dist.all_gather_object(values, value)
    return values


def from_first(value: T) -> T:
    """Return rank 0's value in every process."""
    if size() == 1:
        return value
    box = [value]
    with _contact():
        dist.broadcast_object_list(box)
    return box[0]


@contextmanager
def interrupts_in_step() -> Iterator[None]:
    """Put off Ctrl-C until the next `total`, so that no process is left waiting for another."""
    if size() == 1 or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, lambda *_: _interrupted.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        _interrupted.clear()


@contextmanager
def _contact() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise ConnectionError(
            f"process {rank()} lost contact with another process of this fit; if the fit has a "
            "checkpoint, start it again with resume"
        ) from error


def _leave() -> None:
    if dist.is_initialized():
        dist.destroy_process_group()
