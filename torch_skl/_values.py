"""Checks on the values in tensors, which wait for the device."""

import math
import warnings

from torch import Tensor

LOG_INPUT_HINT = (
    "input looks like log-probabilities, but is read as probabilities: "
    "pass log_input=True, or input.exp()"
)


def check_eps(eps: Tensor) -> None:
    if eps.numel() == 0:
        return
    if eps.is_complex() or not (eps.min() >= 0 and eps.max() < math.inf):
        raise ValueError("every entry of eps must be real, finite and at least 0")


def check_target(target: Tensor, *, signed: bool) -> None:
    if target.numel() == 0:
        return
    low, high = target.aminmax()
    lowest, highest = low.item(), high.item()
    if math.isnan(highest):
        raise ValueError("target contains NaN; it must hold probabilities")
    if highest == math.inf:
        raise ValueError("target contains inf; it must hold probabilities")
    if lowest < 0 and not signed:
        refuse_padding(target)
        raise ValueError(
            f"target has a negative entry ({lowest:.6g}), which only input may have. The order "
            "is (input, target) = (model, data). For log-probabilities pass log_target=True; "
            "for an approximate target, mode='static' and signed_target=True"
        )


def refuse_padding(target: Tensor) -> None:
    """Raise if the entries of −1 or less are all one whole number, as markers are."""
    low = target[target <= -1]
    if low.numel() == 0:
        return
    marker = low[0].item()
    if float(marker).is_integer() and (low == marker).all():
        raise ValueError(
            f"target has negative entries of {marker:g}, which are probably padding, as for "
            f"ignore_index. Mask them out: keep = target != {marker:g}, then pass input[keep] and "
            "target[keep]. The target holds a probability for each entry, not class indices"
        )


def warn_if_log_probabilities(input: Tensor, used: Tensor) -> None:
    if looks_like_log_probabilities(input, used):
        warnings.warn(LOG_INPUT_HINT, stacklevel=3)


def looks_like_log_probabilities(input: Tensor, used: Tensor) -> bool:
    """Whether no entry is positive and the exponentials sum to at most 1 along some dimension.

    Slightly negative probabilities have exponentials near 1, so even two of them do not pass.
    `used` is the part of `input` that the loss reads, and nearly always settles the matter.
    """
    if used.numel() == 0:
        return False
    used = used.detach()
    # One positive entry is enough, so a pass over all of them is rarely needed.
    if used.as_strided((), ()).item() > 0 or not used.max().item() <= 0:
        return False
    input = input.detach().float()
    rounding = 0.05  # generous enough for bfloat16
    return input.max().item() <= 0 and any(
        size > 1 and input.logsumexp(dim).max().item() <= rounding
        for dim, size in enumerate(input.shape)
    )
