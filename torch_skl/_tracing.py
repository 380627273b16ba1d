"""Whether torch is tracing or transforming the code, and every use of torch's private names.

Those names are only shortcuts. Where a version of torch lacks one, the loss takes a slower way
to the same result.
"""

from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.autograd import Function, forward_ad
from torch.compiler import is_compiling, is_dynamo_compiling

#: A quicker `no_grad`, which skips all of autograd's bookkeeping. Change only fresh tensors in it.
below_autograd = getattr(torch._C, "_AutoDispatchBelowADInplaceOrView", torch.no_grad)
leaky_relu = getattr(getattr(torch._C, "_nn", None), "leaky_relu", F.leaky_relu)

_is_tracing = getattr(torch._C, "_is_tracing", torch.jit.is_tracing)
_func_is_active = getattr(torch._C, "_are_functorch_transforms_active", None)
_active_mode = getattr(torch._C, "_get_dispatch_mode", None)
_n_active_modes = getattr(torch._C, "_len_torch_dispatch_stack", None)
_MODE_KEYS = getattr(torch._C, "_TorchDispatchModeKey", None)
_FAKE, _PROXY = getattr(_MODE_KEYS, "FAKE", None), getattr(_MODE_KEYS, "PROXY", None)


def needs_plain_operations() -> bool:
    """Whether a compiler, a tracer, `torch.func` or forward mode may be running this code.

    No one autograd Function suits all of these, and they can all digest plain operations.
    """
    return (
        is_compiling()
        or _is_tracing()
        or _func_is_active is None
        or _func_is_active()
        or getattr(forward_ad, "_current_level", 0) >= 0
    )


def has_values(tensor: Tensor, *others: object) -> bool:
    """Whether Python can look at the values of these tensors, which it cannot while tracing."""
    if is_compiling() or _is_tracing() or tensor.is_meta:
        return False
    if _func_is_active is None or _active_mode is None or _FAKE is None or _PROXY is None:
        return all(_can_read(each) for each in (tensor, *others) if isinstance(each, Tensor))
    return not _func_is_active() and _active_mode(_FAKE) is None and _active_mode(_PROXY) is None


def is_plain_eager() -> bool:
    """Whether nothing at all traces or transforms this code, by the quickest tests there are."""
    return not (
        is_dynamo_compiling()  # Other compilers show as modes.
        or _n_active_modes is None
        or _func_is_active is None
        or _n_active_modes()
        or _func_is_active()
        or _is_tracing()
        or getattr(forward_ad, "_current_level", 0) >= 0
    )


def eager_apply(function: type[Function]) -> Callable[..., Any]:
    """`function.apply` without its preparations for `torch.func`, or its search for `backward`.

    On small tensors they take a tenth as long as all of `F.kl_div`.
    """
    if node := getattr(function, "_backward_cls", None):
        node.apply = function.backward
    return getattr(super(Function, function), "apply", function.apply)


def _can_read(tensor: Tensor) -> bool:
    try:
        bool(tensor.new_zeros((), layout=torch.strided))
    except RuntimeError:
        return False
    return True
