"""Batches of tensor trains whose modes have size 2.

A train is a list with one core for each site, of shape (batch, 2, left rank, right rank).
"""

from collections import deque
from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import Tensor

Train = list[Tensor]


def ranks(n_sites: int, rank: int) -> list[int]:
    """The largest useful ranks up to ``rank``, including the 1 at each end."""
    return [min(rank, 2 ** min(bond, n_sites - bond)) for bond in range(n_sites + 1)]


def is_full_rank(n_sites: int, rank: int) -> bool:
    """Whether a train of this rank can hold any tensor."""
    return rank >= 2 ** (n_sites // 2)


def near_product(factors: Tensor, rank: int, seed: int) -> Train:
    """Return the rank-1 trains of ``factors`` (sites, batch, 2), with noise to fill the rank."""
    generator = torch.Generator(device="cpu").manual_seed(seed)
    bonds = ranks(len(factors), rank)
    train = []
    for factor, left, right in zip(factors, bonds, bonds[1:], strict=False):
        noise = torch.randn(2, left, right, generator=generator, dtype=factors.dtype, device="cpu")
        core = (1e-3 * noise).to(factors.device).repeat(len(factor), 1, 1, 1)
        core[:, :, 0, 0] = factor
        train.append(core)
    return train


def reverse(train: Train) -> Train:
    """Return the same tensors with the sites in the opposite order."""
    return [core.mT for core in reversed(train)]


def entries(train: Train, indices: Tensor, summed: Tensor | None = None) -> Tensor:
    """Evaluate a single train at bool indices, summing over marked sites: (n, sites) -> (n,)."""
    return deque(_from_left(train, indices, summed), maxlen=1)[0][:, 0]


def entries_and_cleared(train: Train, indices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the entries (n,), and those with each site's index in turn set to 0 (n, sites)."""
    lefts = _from_left(train, indices)
    rights = _from_right(train, indices)
    cleared = [
        (left @ core[0, 0] * right).sum(1)  # (n, a) (a, b) (n, b) -> (n,)
        for core, left, right in zip(train, lefts, rights[1:], strict=False)
    ]
    return rights[0][:, 0], torch.stack(cleared, 1)


def draw(train: Train, indices: Tensor, summed: Tensor, seed: int) -> Tensor:
    """Fill in the marked sites at random, each in proportion to the size of its two sums."""
    generator = torch.Generator(device="cpu").manual_seed(seed)
    uniforms = torch.rand(indices.shape, generator=generator, device="cpu").to(indices.device)
    left = train[0].new_ones(len(indices), 1)
    drawn = []
    for site, right in enumerate(_from_right(train, indices, summed)[1:]):
        both = left @ train[site][0]  # (n, a) (2, a, b) -> (2, n, b)
        sizes = (both * right).sum(2).abs()
        picks_one = uniforms[:, site] * sizes.sum(0) < sizes[1]
        drawn.append(indices[:, site] | (summed[:, site] & picks_one))
        left = torch.where(drawn[-1][:, None], both[1], both[0])
    return torch.stack(drawn, 1)


def _from_left(train: Train, indices: Tensor, summed: Tensor | None = None) -> Iterator[Tensor]:
    """Yield the product (n, rank) of the cores to the left of each bond, both ends included."""
    partial = train[0].new_ones(len(indices), 1)
    yield partial
    for site, (core, bits) in enumerate(zip(train, indices.T[:, :, None], strict=True)):
        zero, one = (partial @ core[0]).unbind()  # (n, a) (2, a, b) -> (2, n, b)
        partial = torch.where(bits, one, zero)
        if summed is not None:
            partial = torch.where(summed[:, site, None], zero + one, partial)
        yield partial


def _from_right(train: Train, indices: Tensor, summed: Tensor | None = None) -> list[Tensor]:
    flipped = None if summed is None else summed.flip(1)
    return list(_from_left(reverse(train), indices.flip(1), flipped))[::-1]


def stacked(train: Train) -> Tensor:
    """Return a single train as (sites, 2, rank, rank), with its cores filled up with zeros."""
    rank = max(core.shape[3] for core in train)
    return torch.cat([F.pad(c, (0, rank - c.shape[3], 0, rank - c.shape[2])) for c in train])


def restrict(train: Train, chosen: Tensor) -> Train:
    """Fix a single train's index at 0 on all sites but those in each row of ``chosen``.

    The rows (batch, sites) must all choose the same number of sites.
    """
    cores = stacked(train)
    identity = torch.eye(cores.shape[3], dtype=cores.dtype, device=cores.device)
    skipped = identity.expand(len(chosen), -1, -1)
    merged = []
    for core, is_chosen in zip(cores, chosen.T, strict=True):
        merged.append(skipped[:, None] @ core)  # (batch, 1, a, a) (2, a, b) -> (batch, 2, a, b)
        skipped = torch.where(is_chosen[:, None, None], identity, merged[-1][:, 0])
    kept = list(torch.stack(merged, 1)[chosen].unflatten(0, (len(chosen), -1)).unbind(1))
    kept[0] = kept[0][:, :, :1]
    kept[-1] = kept[-1] @ skipped[:, None, :, :1]
    return kept


def total(train: Train) -> Tensor:
    """Sum all entries: (batch,)."""
    partial = train[0].sum(1)
    for core in train[1:]:
        partial = partial @ core.sum(1)
    return partial[:, 0, 0]
