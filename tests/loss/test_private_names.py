"""The package works in a version of torch that lacks the private names it takes shortcuts with."""

import re
import runpy
from pathlib import Path

import pytest
import torch
from torch.autograd import forward_ad
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close

from torch_skl import ShiftedKLLoss, ShiftTooSmallError, _short, _tracing

PRIVATE = [
    "_AutoDispatchBelowADInplaceOrView",
    "_nn",
    "_is_tracing",
    "_are_functorch_transforms_active",
    "_get_dispatch_mode",
    "_len_torch_dispatch_stack",
    "_TorchDispatchModeKey",
]
Q, P = torch.tensor([0.7, 0.31, -0.01]), torch.tensor([0.6, 0.3, 0.1])


@pytest.fixture(params=[*PRIVATE, "_current_level"])
def without(request, monkeypatch):
    """Give the loss what it would have found had torch lacked the name, which torch still needs."""
    if request.param == "_current_level":
        assert hasattr(forward_ad, request.param)
        monkeypatch.setattr(_tracing, "forward_ad", object())
        return
    with monkeypatch.context() as lacking:
        lacking.delattr(torch._C, request.param)
        found = runpy.run_path(_tracing.__file__)
    for name in (
        "_is_tracing",
        "_func_is_active",
        "_active_mode",
        "_n_active_modes",
        "_FAKE",
        "_PROXY",
    ):
        monkeypatch.setattr(_tracing, name, found[name])
    for name in ("below_autograd", "leaky_relu"):
        monkeypatch.setattr(_short, name, found[name])


def test_values_transforms_and_checks_survive(without):
    criterion, q = ShiftedKLLoss(), Q.clone().requires_grad_()
    slopes = torch.tensor([-0.6 / 0.7, -0.3 / 0.31, -2.1])
    loss = criterion(q, P)
    loss.backward()
    assert loss.item() == pytest.approx(0.0535, abs=1e-4)
    assert_close(q.grad, slopes)
    assert_close(torch.func.vmap(torch.func.grad(criterion))(Q[None], P[None])[0], slopes)
    assert_close(make_fx(criterion)(P, P.flip(0))(Q, P), loss)
    with pytest.raises(ValueError, match="negative entry"):
        criterion(P, Q)
    with pytest.raises(ShiftTooSmallError):
        ShiftedKLLoss("static", eps=1e-3)(Q, P)


def test_no_other_file_uses_a_private_name():
    files = Path(_tracing.__file__).parent.rglob("*.py")
    private = re.compile(r"\btorch(\.\w+)*\._[a-zA-Z]|from torch(\.\S+)? import .*\b_[a-zA-Z]")
    users = [file.name for file in files if private.search(file.read_text(encoding="utf-8"))]
    assert users == ["_tracing.py"]
