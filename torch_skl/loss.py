"""The shifted KL divergence as a module."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_skl import _checks, _values
from torch_skl._shift import ShiftFunction
from torch_skl._short import short_divergence
from torch_skl._tracing import has_values
from torch_skl.functional import ShiftTooSmallError, shifted_kl_div, suggest_eps

__all__ = ["ShiftTooSmallError", "ShiftedKLLoss", "shifted_kl_div", "suggest_eps"]


class ShiftedKLLoss(nn.Module):
    """The shifted Kullback-Leibler divergence of a target p from an input q.

    Each term is (p + ε) log((p + ε) / (q + ε)), and 0 where p + ε = 0, so q may have
    negative entries. ε is a constant to autograd: ∂/∂q = −(p + ε) / (q + ε).

    Args:
        mode: `"dynamic"` sets ε = |q| + f(|q|) where p > 0 and q < 0, and is plain KL where
            q > 0. At q = 0 < p, ε is the machine epsilon of the input's dtype. `"static"`
            uses `eps`: a fixed objective, as L-BFGS needs.
        eps: the static shift. A number applies where p > 0. A tensor applies entry by entry,
            and is kept as a buffer.
        delta: the dynamic mode's f(x) = `delta` · x.
        f: another non-negative f, applied entry by entry to a tensor.
        reduction: `"sum"`, `"batchmean"` (the sum over the size of the first dimension),
            `"mean"` (over all entries) or `"none"`.
        log_input: the input holds log q, as for `nn.KLDivLoss`.
        log_target: the target holds log p.
        signed_target: in static mode, p too may have negative entries, above −ε. A number
            `eps` then applies to every entry.
        validate_args: check the values, which waits for the device. Unchecked, a static
            shift that is too small gives NaN or inf.

    Shape:
        Input and target broadcast against each other; the target may be sparse, or both jagged.
        The result is a scalar, or has the broadcast shape for `reduction="none"`.

    Raises:
        ShiftTooSmallError: in static mode, if q + ε ≤ 0 where p + ε > 0, or if a negative
            p has p + ε ≤ 0.

    Example:
        >>> q = torch.tensor([0.7, 0.31, -0.01], requires_grad=True)
        >>> p = torch.tensor([0.6, 0.3, 0.1])
        >>> loss = ShiftedKLLoss()(q, p)
        >>> loss.backward()
        >>> round(loss.item(), 4), q.grad
        (0.0535, tensor([-0.8571, -0.9677, -2.1000]))
    """

    eps: float | Tensor | None
    signed_target: bool = False  # for modules that were pickled without it

    def __init__(
        self,
        mode: str = "dynamic",
        *,
        eps: float | Tensor | None = None,
        delta: float = 10.0,
        f: ShiftFunction | None = None,
        reduction: str = "sum",
        log_input: bool = False,
        log_target: bool = False,
        signed_target: bool = False,
        validate_args: bool = True,
    ) -> None:
        super().__init__()
        _checks.check_options(mode, eps, delta, f, reduction, log_target, signed_target)
        if isinstance(eps, Tensor):
            if validate_args and has_values(eps):
                _values.check_eps(eps)
            # A copy, since `load_state_dict` writes into it.
            self.register_buffer("eps", eps.detach().clone())
        else:
            self.eps = None if eps is None else float(eps)
        self.mode = mode
        self.delta = float(delta)
        self.f = f
        self.reduction = reduction
        self.log_input = log_input
        self.log_target = log_target
        self.signed_target = signed_target
        self.validate_args = validate_args

    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        # The function tries this too, but passing it all the options takes time.
        default_shift = self.mode == "dynamic" and self.eps is None and self.f is None
        if default_shift and not (self.log_input or self.log_target or self.signed_target):
            loss = short_divergence(input, target, self.delta, self.reduction, self.validate_args)
            if loss is not None:
                return loss
        return shifted_kl_div(
            input,
            target,
            self.mode,
            eps=self.eps,
            delta=self.delta,
            f=self.f,
            reduction=self.reduction,
            log_input=self.log_input,
            log_target=self.log_target,
            signed_target=self.signed_target,
            validate_args=self.validate_args,
        )

    def extra_repr(self) -> str:
        if isinstance(self.eps, Tensor):
            shift = f"eps=<tensor of shape {tuple(self.eps.shape)}>"
        elif self.eps is not None:
            shift = f"eps={self.eps}"
        elif self.f is not None:
            shift = f"f={getattr(self.f, '__name__', type(self.f).__name__)}"
        else:
            shift = f"delta={self.delta}"
        parts = [f"mode={self.mode!r}", shift, f"reduction={self.reduction!r}"]
        flags = ("log_input", "log_target", "signed_target")
        parts += [f"{name}=True" for name in flags if getattr(self, name)]
        return ", ".join(parts if self.validate_args else [*parts, "validate_args=False"])

    def _apply(self, *args: Any, **kwargs: Any) -> "ShiftedKLLoss":
        """Follow `.to()`, but keep the dtype of `eps` if float16 would lose the shift."""
        before = self.eps
        super()._apply(*args, **kwargs)
        after = self.eps
        if (
            isinstance(before, Tensor)
            and isinstance(after, Tensor)
            and after.dtype == torch.float16
            and not after.is_meta
            and not before.is_meta
            and ((before > 0) & (before < torch.finfo(torch.float16).tiny)).any()
        ):
            self.eps = before.to(after.device)
        return self
