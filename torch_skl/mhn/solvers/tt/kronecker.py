"""Sums of Kronecker products, applied to tensor trains one site at a time.

The terms stay apart, because dense TT cores of their sum would cost a factor of `terms` more.
An *interface* (batch, a, terms, a') holds each term projected on the sites to one side of a bond.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_skl.mhn.solvers.tt.train import Train


@dataclass(frozen=True)
class Site:
    """The 2 × 2 factors of all terms at one site. All are diagonal but that of term ``owner``."""

    diagonals: Tensor  # (batch, 2, terms)
    owner: int
    #: The owner's entry off the diagonal, which takes index ``source`` to the other one.
    coupling: Tensor  # (batch,)
    source: int

    def transposed(self) -> "Site":
        return replace(self, source=1 - self.source)

    def damped(self, damping: float) -> "Site":
        """Turn the owner's [[λ, 0], [−λ, 0]] into [[λ, 0], [−λ, cλ]]: semidefinite for c ≥ ¼."""
        diagonals = self.diagonals.clone()
        diagonals[:, 1, self.owner] -= damping * self.coupling
        return replace(self, diagonals=diagonals)

    def edge(self) -> Tensor:
        """The interface beyond the end of a train."""
        return torch.ones_like(self.diagonals[:, :1, :, None])

    def apply(self, left: Tensor, core: Tensor, right: Tensor) -> Tensor:
        """Apply the sum, projected on both interfaces, to a core (batch, 2, a, b)."""
        # (batch, 2a, terms·b') (batch, terms·b', b) -> (batch, 2a, b)
        return self._absorb(left, core).bmm(right.flatten(2).mT).view(core.shape)

    def extend(self, left: Tensor, bra: Tensor, ket: Tensor) -> Tensor:
        """Carry an interface across this site, between two cores."""
        # (batch, b, 2a) (batch, 2a, terms·b') -> (batch, b, terms·b')
        return bra.flatten(1, 2).mT.bmm(self._absorb(left, ket)).unflatten(2, (-1, ket.shape[3]))

    def _absorb(self, left: Tensor, core: Tensor) -> Tensor:
        batch, a, terms, _ = left.shape
        # (batch, 1, a·terms, a') (batch, 2, a', b') -> (batch, 2, a, terms, b')
        product = (left.view(batch, 1, a * terms, -1) @ core).view(batch, 2, a, terms, -1)
        result = product * self.diagonals[:, :, None, :, None]
        result[:, 1 - self.source, :, self.owner].addcmul_(
            product[:, self.source, :, self.owner], self.coupling[:, None, None]
        )
        return result.view(batch, 2 * a, -1)


Operator = list[Site]


def bilinear_form(bra: Train, operator: Operator, ket: Train) -> Tensor:
    """Return braᵀ · operator · ket for each member of the batch: (batch,)."""
    interface = operator[0].edge()
    for bra_core, site, ket_core in zip(bra, operator, ket, strict=True):
        interface = site.extend(interface, bra_core, ket_core)
    return interface.sum((1, 2, 3))
