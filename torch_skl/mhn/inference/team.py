"""Shares chains among the processes that ``torchrun`` starts, if all ask for the same posterior.

A chain gives the same draws wherever it runs, so sharing changes only the time. A program may also
ask in one process alone, or for another posterior in each. So they first meet in the group's store,
where unlike in a collective call nobody is stuck with a process that never comes.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import torch.distributed as dist

from torch_skl.mhn.training import distributed

Item = TypeVar("Item")

_PATIENCE_SECONDS = 5.0


class Team(NamedTuple):
    rank: int = 0
    size: int = 1

    @classmethod
    def meet(cls, task: str) -> "Team":
        """Return all processes if they soon come with the same task, and else this one alone."""
        # The store fails if the process that holds it has ended.
        with suppress(RuntimeError):
            if distributed.size() > 1 and _all_come(task):
                return cls(distributed.rank(), distributed.size())
        return cls()

    def own(self, items: Sequence[Item]) -> Sequence[Item]:
        """Return this process's share."""
        return items[self.rank :: self.size]

    def gather(self, own: Sequence[Item]) -> list[Item]:
        """Undo `own`: return all processes' results, in the order of the items."""
        shares = [own] if self.size == 1 else distributed.gathered(own)
        total = sum(map(len, shares))
        return [shares[place % self.size][place // self.size] for place in range(total)]


def _all_come(task: str) -> bool:
    """The last to come says yes, and any that tires of waiting says no. The first word counts."""
    store = dist.distributed_c10d._get_default_store()
    visit = store.add(f"torch_skl/{task}/visits of {distributed.rank()}", 1)
    arrivals = f"torch_skl/{task}/{visit}/arrivals"
    verdict = f"torch_skl/{task}/{visit}/verdict"
    if store.add(arrivals, 1) == distributed.size():
        return store.compare_set(verdict, "", "yes") == b"yes"
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline and not store.check([verdict]):
        time.sleep(0.01)
    return store.compare_set(verdict, "", "no") == b"yes"
