"""Cohorts whose true effects are known. A scenario's label and a seed fix each."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Generator, Tensor

from benchmarks.cohorts import panel_theta
from torch_skl.mhn import MHN, random_theta

#: Gives the true θ and the samples.
Scenario = Callable[[Generator], tuple[Tensor, np.ndarray]]


def seeded(label: str, seed: int) -> Generator:
    return torch.Generator().manual_seed(zlib.crc32(f"{label} {seed}".encode()))


def normal(generator: Generator, *shape: int) -> Tensor:
    return torch.randn(shape, dtype=torch.float64, generator=generator)


def _drawn(theta: Tensor, n: int, generator: Generator) -> tuple[Tensor, np.ndarray]:
    return theta, MHN.from_theta(theta).sample(n, generator).numpy()


def paper(d: int, n: int, generator: Generator, density: float = 0.1) -> tuple[Tensor, np.ndarray]:
    return _drawn(random_theta(d, density=density, generator=generator), n, generator)


def panel(d: int, n: int, generator: Generator, effects: float = 2) -> tuple[Tensor, np.ndarray]:
    return _drawn(panel_theta(d, generator, effects=effects), n, generator)


def weak(generator: Generator) -> tuple[Tensor, np.ndarray]:
    """A third of all effects are N(0, 0.3²), and none is strong."""
    present = random_theta(20, density=1 / 3, generator=generator)
    effects = (0.3 * normal(generator, 20, 20) * (present != 0)).fill_diagonal_(0)
    return _drawn(effects + present.diagonal().diag(), 2000, generator)


def rare(generator: Generator) -> tuple[Tensor, np.ndarray]:
    """The typical event is in 2% of the tumours."""
    return _drawn(random_theta(30, generator=generator) - 3 * torch.eye(30), 1000, generator)


def observed(generator: Generator) -> tuple[Tensor, np.ndarray]:
    """Three events hasten diagnosis sevenfold, which the prior's normal ω does not expect."""
    omega = torch.tensor([[2.0] * 3 + [0.0] * 9], dtype=torch.float64)
    return _drawn(torch.cat([random_theta(12, generator=generator), omega]), 2000, generator)


def independent(d: int, n: int, generator: Generator) -> tuple[Tensor, np.ndarray]:
    shares = (normal(generator, d) - 2).sigmoid()
    samples = torch.rand(n, d, generator=generator) < shares
    return torch.zeros(d, d), samples.long().numpy()


def shuffled(path: Path, generator: Generator) -> tuple[Tensor, np.ndarray]:
    samples = pd.read_csv(path).to_numpy()
    columns = [column[torch.randperm(len(column), generator=generator)] for column in samples.T]
    return torch.zeros(len(columns), len(columns)), np.stack(columns, 1)


def without_effects(data: Path) -> dict[str, Scenario]:
    scenarios: dict[str, Scenario] = {}
    for n in (100, 2000):
        for d in (12, 30):
            scenarios[f"MHN, {d} events, {n:,} tumours"] = partial(paper, d, n, density=0)
        scenarios[f"MHN, 100 events, {n:,} tumours"] = partial(panel, 100, n, effects=0)
    for name in ("luad_12", "luad_28"):
        scenarios[f"`{name}`, each column shuffled"] = partial(shuffled, data / f"{name}.csv")
    for d, n in ((12, 100), (30, 2000), (100, 2000)):
        scenarios[f"{d} independent columns, {n:,} tumours"] = partial(independent, d, n)
    return scenarios


#: Each with its number of cohorts.
WITH_EFFECTS: dict[str, tuple[Scenario, int]] = {
    "the paper's recipe, 12 events, 1,000 tumours": (partial(paper, 12, 1000), 40),
    "the paper's recipe, 20 events, 1,000 tumours": (partial(paper, 20, 1000), 12),
    "panel of 100 events, 5,000 tumours": (partial(panel, 100, 5000), 3),
    "panel of 800 events, 5,000 tumours": (partial(panel, 800, 5000), 1),
    "many weak effects, 20 events, 2,000 tumours": (weak, 10),
    "30 rare events, 1,000 tumours": (rare, 10),
    "events that hasten diagnosis, 12 events, 2,000 tumours": (observed, 20),
}
