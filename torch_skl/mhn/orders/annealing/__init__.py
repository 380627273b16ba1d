"""Annealed importance sampling of each genotype's orders, compiled for the CPU.

`local` cuts θ down to one genotype, `proposal` draws orders, `moves` re-inserts events, both to
learn the proposal and to anneal from it, and `effort` decides how much of each a genotype needs.
"""

from torch_skl.mhn.orders.annealing.sampler import sample

__all__ = ["sample"]
