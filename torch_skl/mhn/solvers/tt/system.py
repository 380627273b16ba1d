"""The MHN's linear system in the form that the tensor-train algebra takes."""

import torch
from torch import Tensor

from torch_skl.mhn.solvers.tt.kronecker import Operator, Site


def system_operator(theta: Tensor) -> Operator:
    """Return I − Q, differentiably in θ. Term i is event i, and the last term is the identity."""
    factors = theta.exp()
    base_rates = factors.diagonal()
    absent = torch.ones_like(factors).diagonal_scatter(base_rates)  # (sites, terms)
    present = factors.T.diagonal_scatter(torch.zeros_like(base_rates))
    diagonals = torch.nn.functional.pad(torch.stack([absent, present], 1), (0, 1), value=1.0)
    return [
        Site(diagonal, owner=event, coupling=coupling, source=0)
        for event, (diagonal, coupling) in enumerate(zip(diagonals, -base_rates, strict=True))
    ]


def unit_vectors(states: Tensor) -> Tensor:
    """Return the factors of e_x for each state: (n, d) -> (d, n, 2)."""
    return torch.stack([~states.T, states.T], 2).double()


def is_near(theta: Tensor, earlier: Tensor) -> bool:
    """Whether a solution at ``earlier`` is a good start for ``theta``."""
    return (
        theta.shape == earlier.shape
        and theta.device == earlier.device
        and bool((theta - earlier).norm() <= 1)
    )
