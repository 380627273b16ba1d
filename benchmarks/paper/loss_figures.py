"""The paper's two figures of the loss: two outcomes, and Gaussian noise.

    python -m benchmarks.paper.loss_figures [--quick] [--out DIR]

The numbers behind the second figure go into gaussian_noise.csv.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from torch import Tensor

from torch_skl import shifted_kl_div

RESULTS = Path(__file__).parent / "results"
OUTCOMES = 10
# The paper states neither range.
SIGMAS = np.geomspace(1e-3, 3e-2, 12)
DELTAS = (1e-3, 1e-1, 1e1, 1e3)


def plot_two_outcomes() -> Figure:
    eps = 0.05
    p = torch.tensor([0.2, 0.8], dtype=torch.float64)
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for shift, label in ((0.0, "KL"), (eps, f"sKL, ε = {eps}")):
        # Crowded towards the poles at both ends of the open domain.
        fraction = torch.linspace(-25, 25, 2001, dtype=torch.float64).sigmoid()
        first = fraction * (1 + 2 * shift) - shift
        q = torch.stack([first, 1 - first], dim=1)
        values = shifted_kl_div(q, p, "static", eps=shift, reduction="none").sum(1)
        axes.plot(first, values, label=label)
    for start in (-eps, 1):
        axes.axvspan(start, start + eps, color="0.9", label="a negative entry" if start < 0 else "")
    axes.set(xlabel="$q_1$", ylabel="divergence", xlim=(-0.1, 1.1), ylim=(0, 3))
    axes.set_title("p = (0.2, 0.8) and q = ($q_1$, 1 − $q_1$)")
    axes.legend(loc="upper center")
    return figure


def kl(q: Tensor, p: Tensor) -> Tensor:
    return (p * (p / q).log()).sum(-1)


def predicted_bias(q: Tensor, p: Tensor, sigma: float) -> Tensor:
    """Theorem 3 to order σ²."""
    return sigma**2 * (p / (2 * q**2)).sum(-1)


def draw_pairs(count: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Normalised uniform q and p whose predicted bias is at most half their KL at every σ."""
    pairs = torch.empty(2, 0, OUTCOMES, dtype=torch.float64)
    while pairs.shape[1] < count:
        drawn = torch.rand(2, 10_000, OUTCOMES, generator=generator, dtype=torch.float64)
        q, p = drawn = drawn / drawn.sum(-1, keepdim=True)
        accepted = predicted_bias(q, p, SIGMAS[-1]) <= kl(q, p) / 2
        pairs = torch.cat([pairs, drawn[:, accepted]], dim=1)
    return pairs[0, :count], pairs[1, :count]


def simulated_mean(q: Tensor, p: Tensor, noise: Tensor, delta: float) -> Tensor:
    """The mean over ±noise, (draws, pairs, n); both signs cancel the scatter of order σ."""
    terms = (shifted_kl_div(q + x, p, delta=delta, reduction="none") for x in (noise, -noise))
    return sum(term.mean(0).sum(-1) for term in terms) / 2


def integrated_mean(q: Tensor, p: Tensor, sigma: float, delta: float) -> Tensor:
    """The mean by Gauss-Legendre quadrature over q ± 10 σ, on each side of the pole at 0."""
    nodes, weights = (
        torch.from_numpy(a)[:, None, None] for a in np.polynomial.legendre.leggauss(200)
    )
    u = (nodes + 1) / 2
    # Substituting u⁴ tames the logarithm at the start of the interval.
    position, weights = u**4, 2 * u**3 * weights
    mean = torch.zeros(len(q), dtype=q.dtype)
    for side in (1, -1):
        start, end = ((side * q + reach * sigma).clamp(min=0) for reach in (-10, 10))
        noisy = side * (start + (end - start) * position)  # (nodes, pairs, n)
        density = torch.distributions.Normal(q, sigma).log_prob(noisy).exp()
        terms = shifted_kl_div(noisy, p, delta=delta, reduction="none")
        mean += (terms * density * weights * (end - start)).sum((0, 2))
    return mean


def noise_experiment(pairs: int, draws: int) -> pd.DataFrame:
    """(mean sKL − KL) / KL in three ways, averaged over the pairs, for each σ and δ."""
    generator = torch.Generator().manual_seed(0)
    q, p = draw_pairs(pairs, generator)
    exact = kl(q, p)
    rows = []
    for sigma in SIGMAS.tolist():
        noise = sigma * torch.randn(draws, *q.shape, generator=generator, dtype=q.dtype)
        for delta in DELTAS:
            biases = {
                "theorem": predicted_bias(q, p, sigma),
                "quadrature": integrated_mean(q, p, sigma, delta) - exact,
                "simulation": simulated_mean(q, p, noise, delta) - exact,
            }
            relative = {name: (bias / exact).mean().item() for name, bias in biases.items()}
            rows.append({"sigma": sigma, "delta": delta, **relative})
    return pd.DataFrame(rows)


def plot_noise(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    handles = []
    for delta, rows in results.groupby("delta"):
        for axes, scale in ((left, 1), (right, rows.theorem)):
            (line,) = axes.plot(rows.sigma, rows.quadrature / scale, label=f"δ = {delta:g}")
            axes.plot(rows.sigma, rows.simulation / scale, "o", ms=4, color=line.get_color())
        handles.append(line)
    theorem = results.groupby("sigma").theorem.first()
    handles += left.plot(theorem, "k--", label="Theorem 3")
    handles.append(Line2D([], [], color="0.4", label="quadrature"))
    handles.append(Line2D([], [], color="0.4", ls="", marker="o", ms=4, label="simulation"))
    right.axhline(1, color="k", ls="--")
    left.set(xscale="log", yscale="log", xlabel="noise σ", ylabel="(mean sKL − KL) / KL")
    right.set(xlabel="noise σ", ylabel="the same, over Theorem 3's prediction")
    left.legend(handles=handles)
    return figure


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="10 pairs and 200 draws")
    parser.add_argument(
        "--out", type=Path, help="default: results/ beside this script, or out/ with --quick"
    )
    arguments = parser.parse_args(argv)
    out = arguments.out or (Path("out") if arguments.quick else RESULTS)
    out.mkdir(parents=True, exist_ok=True)
    results = noise_experiment(*((10, 200) if arguments.quick else (200, 2000)))
    results.to_csv(out / "gaussian_noise.csv", index=False, float_format="%.6g")
    plot_two_outcomes().savefig(out / "two_outcomes.png", dpi=130)
    plot_noise(results).savefig(out / "gaussian_noise.png", dpi=130)
    print(f"Wrote two_outcomes.png, gaussian_noise.png and gaussian_noise.csv to {out}")


if __name__ == "__main__":
    main()
