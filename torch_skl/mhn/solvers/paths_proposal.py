"""Draws likely orders of each genotype's events."""

import torch
from torch import Tensor

from torch_skl.mhn.solvers.paths_weights import Rates


def draw_orders(
    rates: Rates, events: Tensor, paths: int, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Return orders (G, P, K) of events (G, K), and their log importance weights (G, P)."""
    n, width = events.shape
    real = events < rates.d
    effects = rates.effects[events[:, :, None], events[:, None, :]]  # (G, K, K)
    pull = (effects - effects.mT) / 2
    left = real[:, None, :].repeat(1, paths, 1).double()
    orders = events.new_full((n, paths, width), rates.d)
    log_weights = rates.log_base[events].sum(1, keepdim=True).repeat(1, paths)
    for step, live in enumerate(real.sum(0).tolist()):
        left = left[:live]
        chances = (left @ pull[:live].mT / 2 + left.log()).softmax(2)
        pick = torch.multinomial(chances.flatten(0, 1), 1, generator=generator).view(live, -1, 1)
        left.scatter_(2, pick, 0)
        gain = (left @ effects[:live].mT - chances.log()).gather(2, pick)
        log_weights[:live] += gain[..., 0]
        orders[:live, :, step] = events[:live].gather(1, pick[..., 0])
    return orders, log_weights - rates.log_exit_rates(orders.flatten(0, 1)).view(n, paths)
