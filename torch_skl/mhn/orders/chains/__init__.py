"""Markov chains over the orders of each tumour's events, compiled for the CPU.

`persistent` keeps one chain for each tumour. A `sweep` re-inserts some of its events by `moves`,
with `unknown` choosing which absent ones to try, and ends with the order's `gradient`.
"""

from torch_skl.mhn.orders.chains.persistent import Chains, Gradient

__all__ = ["Chains", "Gradient"]
