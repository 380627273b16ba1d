"""A target with negative entries, as when two approximations are compared."""

import pytest
import torch
from torch import tensor
from torch.testing import assert_close

from torch_skl import ShiftedKLLoss, ShiftTooSmallError, shifted_kl_div, suggest_eps

Q = tensor([0.7, -0.05, 0.25, 0.1], dtype=torch.float64)
P = tensor([0.6, 0.5, -0.1, 0.0], dtype=torch.float64)


@pytest.mark.parametrize("eps", [0.2, tensor([0.0, 0.1, 0.2, 0.3], dtype=torch.float64)])
@pytest.mark.parametrize("sparse", [False, True])
def test_every_entry_is_shifted(eps, sparse):
    q = Q.clone().requires_grad_()
    criterion = ShiftedKLLoss("static", eps=eps, signed_target=True, reduction="none")
    terms = criterion(q, P.to_sparse() if sparse else P)
    terms.sum().backward()
    assert_close(terms, (P + eps) * ((P + eps) / (Q + eps)).log())
    assert_close(q.grad, -(P + eps) / (Q + eps))


@pytest.mark.parametrize(("q", "p"), [(Q, P), (P, Q)])
@pytest.mark.parametrize("eps", [0.01, 0.07, 0.1])
def test_too_small_a_shift_names_one_that_does_for_both(q, p, eps):
    with pytest.raises(ShiftTooSmallError) as caught:
        shifted_kl_div(q, p, "static", eps=eps, signed_target=True)
    required = caught.value.required_eps
    assert required == suggest_eps(q, p, signed_target=True) == pytest.approx(0.11)
    assert "dynamic" not in str(caught.value)
    assert shifted_kl_div(q, p, "static", eps=required, signed_target=True) > 0


def test_unchecked_target_below_the_shift_is_nan():
    options = {"eps": 0.07, "signed_target": True, "validate_args": False}
    assert shifted_kl_div(Q, P, "static", **options).isnan()


def test_it_must_be_asked_for():
    with pytest.raises(ValueError, match="signed_target=True"):
        shifted_kl_div(Q, P, "static", eps=0.2)
