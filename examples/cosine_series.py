"""Fit a truncated cosine series to a peaked distribution, with three losses.

The least-squares series rings around the peaks and goes negative in the tails. Started from
there, plain KL is NaN, clamping has no gradient at the negative entries, and the shifted KL
lifts them.

    python examples/cosine_series.py
"""

import math

import torch
import torch.nn.functional as F

from torch_skl import ShiftedKLLoss

BINS, TERMS = 200, 16
x = (torch.arange(BINS, dtype=torch.float64) + 0.5) / BINS
p = 1 / (1 + ((x - 0.3) / 0.02) ** 2) + 0.5 / (1 + ((x - 0.7) / 0.015) ** 2)
p /= p.sum()
basis = torch.cos(math.pi * x[:, None] * torch.arange(1, TERMS + 1))  # (BINS, TERMS)
least_squares = 2 * p @ basis

LOSSES = {
    "plain KL": lambda q, p: F.kl_div(q.log(), p, reduction="sum"),
    "clamped KL": lambda q, p: F.kl_div(q.clamp(min=1e-8).log(), p, reduction="sum"),
    # The default δ = 10 pushes too gently here: at some step sizes a few entries stay negative.
    "shifted KL": ShiftedKLLoss(delta=1.0),
}


def series(coefficients):
    """Sums to 1 for any coefficients, but need not be positive."""
    return (1 + basis @ coefficients) / BINS


def train(criterion, steps=1000):
    """The last q, and the loss and the number of negative entries at each step."""
    coefficients = least_squares.clone().requires_grad_()
    optimizer = torch.optim.SGD([coefficients], lr=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    history = []
    for _ in range(steps):
        q = series(coefficients)
        loss = criterion(q, p)
        history.append((loss.item(), int((q < 0).sum())))
        if loss.isnan():
            break
        optimizer.zero_grad()
        loss.backward()
        # As with plain KL, a q close to 0 has a huge gradient.
        torch.nn.utils.clip_grad_norm_([coefficients], 0.1)
        optimizer.step()
        schedule.step()
    return q.detach(), history


if __name__ == "__main__":
    print("| Loss | Steps | Last loss | Negative entries | Negative mass | True KL |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, criterion in LOSSES.items():
        q, history = train(criterion)
        (_, at_start), (loss, at_end) = history[0], history[-1]
        print(
            f"| {name} | {len(history)} | {loss:.4f} | {at_start} → {at_end} "
            f"| {q.clamp(max=0).abs().sum():.3f} | {LOSSES['plain KL'](q, p):.4f} |"
        )
