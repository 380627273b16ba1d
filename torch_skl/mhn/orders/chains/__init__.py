"""Markov chains over the orders of each tumour's events, compiled for the CPU.

`tables` prepares θ, `moves` re-inserts events, `gradient` differentiates an order's probability,
and `persistent` keeps one chain for each tumour.
"""

from torch_skl.mhn.orders.chains.persistent import Chains, Gradient

__all__ = ["Chains", "Gradient"]
