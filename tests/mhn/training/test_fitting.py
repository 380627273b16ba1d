import json
import math

import numpy as np
import pandas as pd
import pytest
import torch

from tests.mhn.training.helpers import (
    Scripted,
    Signed,
    dense_nll,
    fitted,
    negative_from,
    raising,
    simulated,
    violation,
    warning_always,
    written_out,
)
from torch_skl import ShiftedKLLoss
from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.base import AccuracyWarning
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.training import fit

COHORT = simulated()
METHODS = [{"optimizer": "lbfgs"}, {"optimizer": "sgd"}, {"optimizer": "adam"}, {"batch_size": 8}]


@pytest.mark.parametrize("observation", [False, True])
@pytest.mark.parametrize("penalty", ["l1", "l2", "symmetric"])
@pytest.mark.parametrize("options", METHODS, ids=str)
def test_the_result_describes_the_theta_left_in_the_model(options, penalty, observation):
    mask = torch.ones(4 + observation, 4, dtype=torch.bool)
    mask[0, 1] = mask[-1, 0] = False
    model = MHN.from_cohort(COHORT, Scripted(), observation=observation)
    model.theta.data[0, 1] = 1
    result = fit(model, COHORT, 0.003, penalty=penalty, mask=mask, max_steps=8, **options)

    theta = model.theta.detach()
    nll = float(dense_nll(theta, COHORT))
    assert result.nll == pytest.approx(nll, abs=1e-12)
    assert result.objective == pytest.approx(nll + 0.003 * float(written_out(penalty, theta)))
    assert result.objective < result.history[0].objective
    assert not theta[~mask].any()
    assert model.solver.report.theta == model.classical_theta().tolist()
    assert (result.stop_reason, len(result.history)) == ("max_steps", 9)
    assert json.loads(json.dumps(result.settings, allow_nan=False)) == result.settings


@pytest.mark.parametrize(
    ("solver", "options", "expected"),
    [
        (ExactSolver, {}, "lbfgs"),
        (ExactSolver, {"lr": 0.1}, "adam"),
        (Signed, {}, "sgd"),
        (Signed, {"batch_size": 4}, "adam"),
        (Signed, {"loss": ShiftedKLLoss("static", eps=1e-3)}, "lbfgs"),
    ],
)
def test_the_default_optimizer_suits_the_objective(solver, options, expected):
    assert fitted(COHORT, solver=solver(), max_steps=1, **options)[1].optimizer == expected


def test_a_probability_that_underflows_is_fitted_in_log_space():
    cohort = Cohort.from_samples([[0, 0, 0], [1, 1, 1]])
    model = MHN.from_theta(-280 * torch.eye(3), ExactSolver())
    assert model(cohort.states)[1] == 0
    result = fit(model, cohort, 0.01, max_steps=3, progress=False)
    assert result.objective < result.history[0].objective < math.inf


@pytest.mark.parametrize("samples", [[[1]], [[0], [1]], [[0, 1]] * 3, [[0, 1, 0], [0, 1, 1]]])
@pytest.mark.parametrize("lam", [0, None])
def test_tiny_cohorts_and_constant_events_reach_the_entropy(samples, lam):
    cohort = Cohort.from_samples(samples)
    model, result = fitted(cohort, lam)
    assert model.theta.isfinite().all()
    assert result.nll == pytest.approx(math.log(len(cohort.states)), abs=1e-3)


@pytest.mark.parametrize("optimizer", ["lbfgs", "sgd"])
@pytest.mark.parametrize("first", [0, 3])
def test_too_small_a_shift_ends_with_the_last_valid_theta(optimizer, first):
    options = {"loss": ShiftedKLLoss("static", eps=1e-4), "optimizer": optimizer}
    model, result = fitted(COHORT, solver=Signed(negative_from(first)), **options)
    valid, _ = fitted(COHORT, solver=Signed(), max_steps=max(first - 1, 0), **options)
    assert (result.stop_reason, len(result.history)) == ("shift_too_small", first)
    assert "shift is too small" in result.message
    assert torch.equal(model.theta, valid.theta)
    assert math.isfinite(result.objective)


def test_the_dynamic_shift_trains_through_negative_entries_and_counts_them():
    _, result = fitted(COHORT, solver=Signed(negative_from(0)), max_steps=5)
    assert [step.negatives for step in result.history] == [1] * 6
    assert result.objective < result.history[0].objective
    assert result.negatives == 1
    assert "q < 0" in result.message


def test_any_function_of_q_and_p_is_a_loss():
    model, result = fitted(COHORT, loss=lambda q, p: 2 * p @ (p / q).log(), tol=1e-12)
    assert violation(model, COHORT, 0.005, "l1") < 1e-5
    assert result.nll == pytest.approx(dense_nll(model.theta, COHORT).item())


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
@pytest.mark.parametrize("call", [0, 4])
def test_ctrl_c_keeps_the_best_theta(optimizer, call):
    solver = Scripted(raising(KeyboardInterrupt, at=call))
    model, result = fitted(COHORT, solver=solver, optimizer=optimizer)
    expected, _ = fitted(COHORT, optimizer=optimizer, max_steps=max(call - 1, 0))
    assert result.stop_reason == "interrupted"
    assert torch.equal(model.theta, expected.theta)
    assert result.nll == pytest.approx(dense_nll(model.theta, COHORT).item())


def test_a_solver_error_passes_through_and_leaves_the_best_theta():
    model = MHN.from_cohort(COHORT, Scripted(raising(ValueError("broken"), at=3)))
    with pytest.raises(ValueError, match="broken"):
        fit(model, COHORT, 0.01)
    assert torch.equal(model.theta, fitted(COHORT, max_steps=2)[0].theta)


def test_accuracy_is_warned_of_once_and_for_the_returned_theta():
    def script(call, q):
        return warning_always(call, q if call < 4 else q / 2)

    with pytest.warns(AccuracyWarning) as caught:
        model, _ = fitted(COHORT, solver=Signed(script), optimizer="sgd")
    assert [str(warning.message) for warning in caught] == ["poor at call 3"]
    assert model.solver.report.theta == model.theta.tolist()


def test_progress_goes_to_stderr_unless_turned_off(capsys):
    fitted(COHORT, progress=True)
    shown = capsys.readouterr()
    assert "objective" in shown.err
    assert not shown.out
    fitted(COHORT)
    assert capsys.readouterr() == ("", "")


def test_a_float32_model_is_fitted_in_float64_even_under_no_grad():
    model = MHN.from_cohort(COHORT, ExactSolver()).float()
    parameter = model.theta
    with torch.no_grad():
        result = fit(model, COHORT, 0.01, progress=False)
    assert model.theta is parameter
    assert parameter.dtype == torch.float32
    assert result.objective == pytest.approx(fitted(COHORT)[1].objective, abs=1e-7)


@pytest.mark.parametrize("options", [*METHODS, {"lam": "cv"}], ids=str)
def test_no_tensor_is_made_on_the_default_device(options, tmp_path):
    options = {"lam": 0.01, "max_steps": 2, "mask": np.ones((4, 4))} | options
    model = MHN.from_cohort(COHORT, ExactSolver())
    with torch.device("meta"):
        fit(model, COHORT, checkpoint=tmp_path / "fit.pt", **options)
    assert torch.equal(model.theta, fitted(COHORT, **options)[0].theta)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("options", METHODS, ids=str)
def test_cuda_matches_the_cpu(options):
    model = MHN.from_cohort(COHORT, ExactSolver()).cuda()
    fit(model, COHORT, 0.01, max_steps=5, **options)
    torch.testing.assert_close(model.theta.cpu(), fitted(COHORT, max_steps=5, **options)[0].theta)


def test_a_mask_may_be_a_labelled_table_and_leave_out_the_observation_row():
    mask = pd.DataFrame(np.eye(4), index=COHORT.names, columns=COHORT.names)
    model, _ = fitted(COHORT, 1e-4, observation=True, mask=mask)
    assert model.theta[:4].count_nonzero() == 4
    assert model.theta[4].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": -1}, "lam must be"),
        ({"lam": math.nan}, "lam must be"),
        ({"lam": "auto"}, '"cv"'),
        ({"penalty": "L3"}, "penalty must be one of"),
        ({"optimizer": "newton"}, "optimizer must be one of"),
        ({"optimizer": "lbfgs", "lr": 0.1}, "no effect"),
        ({"optimizer": torch.optim.Adam, "lr": 0.1}, "set it there"),
        ({"optimizer": torch.optim.LBFGS}, 'optimizer="lbfgs"'),
        ({"optimizer": lambda _: torch.optim.SGD([torch.zeros(1)])}, "those very params"),
        ({"lr": 0}, "lr must be"),
        ({"clip": -1}, "clip must be"),
        ({"max_steps": 1.5}, "max_steps must be"),
        ({"patience": 0}, "patience must be"),
        ({"batch_size": 0}, "batch_size must be"),
        ({"seed": -1}, "seed must be"),
        ({"resume": True}, "checkpoint=PATH"),
        ({"mask": np.ones((3, 3))}, "shape"),
        ({"mask": np.full((4, 4), 0.5)}, "only True"),
        ({"mask": 1 - np.eye(4)}, "pass the opposite"),
        ({"mask": pd.DataFrame(np.eye(4), columns=list("abcd"))}, "model.names"),
        ({"loss": torch.nn.KLDivLoss()}, "takes logarithms"),
        ({"loss": ShiftedKLLoss(reduction="mean")}, "summed loss"),
        ({"loss": lambda q, p: q - p}, "one number"),
        ({"lam": "cv", "loss": ShiftedKLLoss("static", eps=torch.ones(16))}, "a number as eps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options_are_named_and_change_nothing(options, message):
    model = MHN.from_cohort(COHORT, ExactSolver())
    before = model.theta.clone()
    with pytest.raises(ValueError, match=message):
        fit(model, COHORT, **options)
    assert torch.equal(model.theta, before)


def test_a_model_must_match_the_cohort():
    cohort = Cohort.from_samples([[0, 1], [1, 1]], ["TP53", "KRAS"])
    with pytest.raises(ValueError, match="3 events and the cohort 2"):
        fit(MHN(3, ExactSolver()), cohort)
    with pytest.raises(ValueError, match="'KRAS' in the model and 'TP53' in the cohort"):
        fit(MHN(2, ExactSolver(), names=["KRAS", "TP53"]), cohort)
    with pytest.raises(TypeError, match="from_samples"):
        fit(MHN(2, ExactSolver()), cohort.states)
    with pytest.raises(ValueError, match="unfreeze"):
        fit(MHN(2, ExactSolver()).requires_grad_(False), cohort)
