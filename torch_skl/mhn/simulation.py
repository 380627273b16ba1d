"""The paper's random ground truth, and exact simulation of tumours for any number of events."""

import torch
from torch import Tensor


def random_theta(
    n_events: int, *, density: float = 0.1, generator: torch.Generator | None = None
) -> Tensor:
    """Draw θ as the paper does: (d, d) float64, on the generator's device.

    Log base rates are N(−1, 1). A random share ``density`` of the effects is Laplace(0, 1), and
    the others are 0.
    """
    if n_events < 1 or not 0 <= density <= 1:
        raise ValueError(
            f"n_events must be at least 1 and density within [0, 1], got {n_events} and {density}"
        )
    device = None if generator is None else generator.device
    log_rates = torch.randn(n_events, dtype=torch.float64, generator=generator, device=device) - 1
    theta = log_rates.diag()
    pairs = (~torch.eye(n_events, dtype=torch.bool, device=device)).nonzero()
    shuffled = torch.randperm(len(pairs), generator=generator, device=device)
    rows, columns = pairs[shuffled[: round(density * len(pairs))]].T
    # The difference of two unit exponentials is Laplace(0, 1).
    first, second = theta.new_empty(2, len(rows)).exponential_(generator=generator)
    theta[rows, columns] = first - second
    return theta


def sample_orders(
    theta: Tensor, n: int, generator: torch.Generator | None = None, offsets: Tensor | None = None
) -> Tensor:
    """Run n tumours of a classical MHN, with (n, d) offsets if any, until each is observed.

    Returns (n, d) int64: the step (from 1) at which each event occurred, or 0 if it did not.
    """
    d, device = len(theta), theta.device
    if generator is not None:
        theta = theta.to(generator.device)
    steps = torch.zeros(n, d, dtype=torch.int64, device=theta.device)
    growing = torch.arange(n, device=theta.device)
    # Column d is the observation, which competes with the events at rate 1.
    log_rates = torch.cat([theta.diagonal(), theta.new_zeros(1)]).repeat(n, 1)  # (n, d + 1)
    if offsets is not None:
        log_rates[:, :d] += offsets.to(theta.device)
    effects = torch.cat([theta.T, theta.new_zeros(d, 1)], 1).fill_diagonal_(-torch.inf)
    for step in range(1, d + 1):
        if not len(growing):
            break
        event = torch.multinomial(log_rates.softmax(1), 1, generator=generator)[:, 0]
        unobserved = event < d
        growing, event = growing[unobserved], event[unobserved]
        steps[growing, event] = step
        log_rates = log_rates[unobserved] + effects[event]
    return steps.to(device)
