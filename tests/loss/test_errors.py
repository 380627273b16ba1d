"""Bad options and bad values get an error that names the cause."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import tensor

from torch_skl import ShiftedKLLoss, ShiftTooSmallError, shifted_kl_div, suggest_eps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Q, P = tensor([0.7, -0.25, -0.5]), tensor([0.6, 0.4, 0.0])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"mode": "auto"}, ValueError, "mode must be"),
        ({"reduction": "avg"}, ValueError, "batchmean"),
        ({"eps": 0.1}, ValueError, "mode='static'"),
        ({"mode": "static"}, ValueError, "suggest_eps"),
        ({"mode": "static", "eps": 1, "f": abs}, ValueError, "f has no effect"),
        ({"mode": "static", "eps": -0.1}, ValueError, "eps must be"),
        ({"mode": "static", "eps": math.nan}, ValueError, "eps must be"),
        ({"mode": "static", "eps": math.inf}, ValueError, "eps must be"),
        ({"mode": "static", "eps": "0.1"}, TypeError, "eps must be a number"),
        ({"mode": "static", "eps": tensor([1.0, -1.0, 1.0])}, ValueError, "every entry of eps"),
        ({"mode": "static", "eps": tensor(math.nan)}, ValueError, "every entry of eps"),
        ({"delta": 0}, ValueError, "delta must be"),
        ({"delta": math.nan}, ValueError, "delta must be"),
        ({"delta": True}, TypeError, "delta must be a number"),
        ({"f": 10.0}, TypeError, "f must be a function"),
        ({"signed_target": True}, ValueError, "signed_target needs mode='static'"),
        (
            {"mode": "static", "eps": 1, "signed_target": True, "log_target": True},
            ValueError,
            "no logarithm",
        ),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        ShiftedKLLoss(**options)
    with pytest.raises(error, match=message):
        shifted_kl_div(Q, P, **options)


def test_numpy_scalars_are_numbers():
    assert shifted_kl_div(Q, P, delta=np.int64(10)) == shifted_kl_div(Q, P)
    assert ShiftedKLLoss("static", eps=np.float32(0.5))(Q, P) == shifted_kl_div(
        Q, P, "static", eps=0.5
    )


@pytest.mark.parametrize("function", [shifted_kl_div, suggest_eps])
@pytest.mark.parametrize(
    ("q", "p", "error", "message"),
    [
        (P, Q, ValueError, "negative entry.*order.*log_target=True"),
        (Q, tensor([0.5, math.nan, 0.5]), ValueError, "target contains NaN"),
        (Q, tensor([0.5, math.inf, 0.5]), ValueError, "target contains inf"),
        (P, Q.to_sparse(), ValueError, "negative entry"),
        (Q, P[:2], ValueError, r"\(3,\).*\(2,\) do not broadcast"),
        (Q, P.numpy(), TypeError, "must be tensors"),
        (Q.long(), P, TypeError, "floating point"),
        (Q, P.cfloat(), TypeError, "real"),
        (Q.to_sparse(), P, TypeError, "only the target may be sparse"),
    ],
)
def test_bad_tensors(function, q, p, error, message):
    with pytest.raises(error, match=message):
        function(q, p)


@pytest.mark.parametrize("function", [shifted_kl_div, suggest_eps])
@pytest.mark.parametrize(
    ("shape", "labels"),
    [
        ((3, 3), [2, 0, 1]),
        ((3, 3), [0, 1, 0]),
        ((4, 3), [2, 0, 1, 1]),
        ((4, 3), [[2], [0], [1], [1]]),
        ((1, 3), [2]),
        ((3,), 2),
        ((2, 2, 2), [[1, 1], [0, 1]]),
        ((2, 3, 2), [[[2, 1]], [[0, 1]]]),
        ((3, 3), [2, -100, 1]),
    ],
)
def test_class_indices_are_refused(function, shape, labels):
    with pytest.raises(ValueError, match=r"not class indices: pass F\.one_hot"):
        function(torch.full(shape, 0.25), tensor(labels))


def test_one_hot_integers_are_probabilities():
    q, labels = tensor([[0.5, 0.25, 0.25], [0.1, 0.2, 0.7]]), tensor([1, 2])
    expected = F.nll_loss(q.log(), labels, reduction="sum").item()
    assert shifted_kl_div(q, F.one_hot(labels)).item() == pytest.approx(expected)
    shared = shifted_kl_div(q.expand(2, 2, 3), F.one_hot(labels))
    assert shared.item() == pytest.approx(2 * expected)


@pytest.mark.parametrize("options", [{}, {"mode": "static", "eps": 0.5, "signed_target": True}])
@pytest.mark.parametrize("dtype", [torch.float32, torch.int64])
def test_padding_is_named_and_its_remedy_works(options, dtype):
    q = tensor([[0.75, 0.25], [0.5, 0.5]])
    target = tensor([[0, 1], [-100, -100]], dtype=dtype)
    with pytest.raises(ValueError, match=r"probably padding.*keep = target != -100") as caught:
        shifted_kl_div(q, target, **options)
    assert "log_target" not in str(caught.value)
    keep = target != -100
    expected = shifted_kl_div(q[0], target[0], **options)
    assert shifted_kl_div(q[keep], target[keep], **options) == expected


def test_nan_log_target():
    with pytest.raises(ValueError, match="target contains NaN"):
        shifted_kl_div(Q, Q.log(), log_target=True)


@pytest.mark.parametrize("shape", [(2,), (4, 3)])
def test_eps_must_not_change_the_shape(shape):
    with pytest.raises(ValueError, match="eps of shape"):
        shifted_kl_div(Q, P, "static", eps=torch.ones(shape))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (torch.neg, r"f\(0.25\) = -0.25"),
        (lambda x: -1.0, "non-negative"),
        (lambda x: x * math.nan, "finite"),
        (lambda x: x[:2], "entry by entry"),
        (lambda x: None, "tensor or a number"),
    ],
)
def test_bad_f(f, message):
    with pytest.raises((ValueError, TypeError), match=message):
        shifted_kl_div(Q, P, f=f)


def test_f_is_judged_only_where_it_is_used():
    loss = shifted_kl_div(Q, P, f=lambda x: 0.375 - x)
    assert loss.item() == pytest.approx(shifted_kl_div(Q, P, delta=0.5).item())


def test_bad_suggest_eps():
    with pytest.raises(ValueError, match="margin"):
        suggest_eps(Q, P, 0.5)
    with pytest.raises(ValueError, match="NaN"):
        suggest_eps(Q * math.nan, P)


@pytest.mark.parametrize("eps", [0, 0.1, 0.25])
@pytest.mark.parametrize("reduction", ["sum", "none"])
@pytest.mark.parametrize("target", [P, P.to_sparse()], ids=["dense", "sparse"])
def test_shift_too_small(eps, reduction, target):
    with pytest.raises(ShiftTooSmallError, match=r"eps=0\.275") as caught:
        shifted_kl_div(Q, target, "static", eps=eps, reduction=reduction)
    assert isinstance(caught.value, ValueError)
    assert caught.value.required_eps == suggest_eps(Q, P) == pytest.approx(0.275)


@pytest.mark.parametrize(
    ("q", "eps"),
    [(Q, 0.0), (tensor([1.0, 0.0, 0.0]), 0.0), (Q, tensor([0.0, 0.1, 0.0])), (Q, tensor(0.3))],
)
def test_required_eps_would_do(q, eps):
    with pytest.raises(ShiftTooSmallError) as caught:
        shifted_kl_div(q, P, "static", eps=eps)
    assert shifted_kl_div(q, P, "static", eps=eps * 0 + caught.value.required_eps).isfinite()


def test_shift_too_small_survives_pickling():
    error = ShiftTooSmallError("too small", 0.5)
    for clone in (pickle.loads(pickle.dumps(error)), copy.deepcopy(error)):
        assert (type(clone), str(clone), clone.required_eps) == (type(error), "too small", 0.5)


@pytest.mark.parametrize(
    ("q", "p", "options"),
    [
        (Q, P, {"mode": "static", "eps": 0.1}),
        (Q, P, {"mode": "static", "eps": 0.25}),
        (Q, P, {"f": torch.neg}),
        (Q, P, {"f": lambda x: -10 * x}),
        (P, Q, {}),
        (Q, Q, {}),
        (P, Q, {"mode": "static", "eps": 1.0}),
        (P, Q, {"log_input": True}),
        (Q, P * math.nan, {}),
    ],
)
def test_unchecked_bad_values_are_never_finite(q, p, options):
    assert not shifted_kl_div(q, p, validate_args=False, **options).isfinite()


LOGITS = torch.from_numpy(np.random.RandomState(0).randn(4, 6)).float()


@pytest.mark.parametrize(
    "log_q",
    [
        LOGITS.log_softmax(1),
        LOGITS.log_softmax(0),
        LOGITS.log_softmax(1).bfloat16(),
        LOGITS.log_softmax(1)[0, :3],
        tensor([0.0, -math.inf]),
    ],
)
def test_log_probabilities_by_mistake(log_q):
    p = torch.full(log_q.shape, 0.1)
    for target in (p, p.to_sparse()):
        with pytest.warns(UserWarning, match="log_input=True"):
            shifted_kl_div(log_q, target)
    with pytest.warns(UserWarning, match="log_input=True"):  # noqa: SIM117
        with pytest.raises(ShiftTooSmallError, match="log_input=True"):
            shifted_kl_div(log_q, p, "static", eps=0.01)


@pytest.mark.parametrize(
    "q", [[-1e-3], [-3.0], [-1e-4, -0.2], [0.0, 0.0], [-0.01] * 500, [-2.0, -3.0, 1e-9]]
)
def test_negative_parts_of_a_distribution_are_not_taken_for_logs(q, recwarn):
    assert shifted_kl_div(tensor(q), torch.full((len(q),), 1e-3)).isfinite()
    assert not recwarn
