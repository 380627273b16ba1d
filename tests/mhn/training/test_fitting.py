import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from torch.nn.utils import parametrize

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
from torch_skl.mhn.solvers.base import AccuracyWarning, warn_inaccurate
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.training import fit

COHORT = simulated()
METHODS = [{"optimizer": name} for name in ("lbfgs", "sgd", "adam", "chains")] + [{"batch_size": 8}]


@pytest.mark.parametrize("observation", [False, True])
@pytest.mark.parametrize("penalty", ["l1", "l2", "symmetric"])
@pytest.mark.parametrize("options", METHODS, ids=str)
def test_the_result_describes_the_theta_left_in_the_model(options, penalty, observation):
    mask = torch.ones(4 + observation, 4, dtype=torch.bool)
    mask[0, 1] = mask[-1, 0] = False
    model = MHN.from_cohort(COHORT, Scripted(), observation=observation)
    model.theta.data[0, 1] = 1
    result = fit(model, COHORT, 0.003, penalty=penalty, mask=mask, max_steps=5, **options)

    theta = model.theta.detach()
    nll = float(dense_nll(theta, COHORT))
    assert result.nll == pytest.approx(nll, abs=1e-12)
    assert result.objective == pytest.approx(nll + 0.003 * float(written_out(penalty, theta)))
    assert result.objective < result.history[0].objective
    assert not theta[~mask].any()
    solved = theta.new_tensor(model.solver.report.theta)
    torch.testing.assert_close(solved, model.classical_theta(), rtol=0, atol=1e-14)
    assert (result.stop_reason, len(result.history)) == ("max_steps", 6)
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
def test_tiny_cohorts_come_within_half_a_tumour_an_event_of_the_entropy(samples, lam):
    cohort = Cohort.from_samples(samples)
    model, result = fitted(cohort, lam)
    assert model.theta.diagonal().abs().max() < 5
    slack = 0.5 * cohort.n_events / cohort.n_samples
    assert -1e-9 < result.nll - math.log(len(cohort.states)) < slack


@pytest.mark.parametrize("value", [0, 1])
def test_an_event_in_no_tumour_or_in_all_is_given_half_a_tumour_of_the_other_kind(value):
    model, _ = fitted(Cohort.from_samples([[value]] * 200), tol=0)
    assert model([[1 - value]]).item() == pytest.approx(0.5 / 200.5, rel=1e-4)


def test_an_event_in_no_tumour_leaves_the_others_as_they_were():
    states = torch.nn.functional.pad(COHORT.states, (0, 1))
    model, _ = fitted(Cohort(states, COHORT.counts, [*COHORT.names, "never"]), tol=1e-10)
    theta = model.theta.detach()
    torch.testing.assert_close(theta[:4, :4], fitted(COHORT, tol=1e-10)[0].theta, atol=0.01, rtol=0)
    assert theta[4].count_nonzero() == theta[:, 4].count_nonzero() == 1
    assert theta[4, 4] == pytest.approx(math.log(0.5 / 500), abs=0.05)


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_fixed_effects_keep_their_values_and_a_mask_holds_the_rest_at_zero(options):
    mask = torch.ones(4, 4)
    mask[1, 0] = mask[2, 0] = 0
    fixed = {("E1", "E2"): 0.7, ("E4", "E4"): -2}
    model, result = fitted(COHORT, mask=mask, fixed=fixed, max_steps=5, **options)
    assert model.theta[[1, 2, 3], [0, 0, 3]].tolist() == [0.7, 0, -2]
    assert result.settings["fixed"] == [[1, 0, 0.7], [3, 3, -2]]


def test_the_other_effects_reach_their_minimum_around_fixed_ones():
    fixed = torch.full((5, 4), math.nan)
    fixed[1, 0], fixed[4, 2] = 1.5, -0.5
    model, _ = fitted(COHORT, fixed=fixed, observation=True, tol=1e-12)
    assert model.theta[[1, 4], [0, 2]].tolist() == [1.5, -0.5]
    assert violation(model, COHORT, 0.01, "l1", fixed.isnan()) < 1e-5


@pytest.mark.parametrize(("name", "smoothing"), [("l1", 0), ("l2", 0), ("symmetric", 1e-5)])
def test_a_function_as_penalty_gives_the_fit_of_the_named_one(name, smoothing):
    expected, _ = fitted(COHORT, penalty=name, tol=1e-12)
    model, result = fitted(COHORT, penalty=lambda t: written_out(name, t, smoothing), tol=1e-12)
    torch.testing.assert_close(model.theta, expected.theta, atol=1e-3, rtol=0)
    assert torch.equal(model.theta == 0, expected.theta == 0)
    assert "<lambda>" in json.dumps(result.settings)


def test_the_callback_sees_each_step_in_the_model_and_may_end_the_fit():
    model, seen = MHN.from_cohort(COHORT, ExactSolver()), []

    def look(theta):
        assert torch.equal(theta, model.theta)
        seen.append(theta.clone())
        theta.zero_()
        if len(seen) == 3:
            raise StopIteration

    result = fit(model, COHORT, 0.01, callback=look, progress=False)
    assert (result.stop_reason, result.best_step) == ("interrupted", 3)
    for steps, theta in enumerate(seen, 1):
        assert torch.equal(theta, fitted(COHORT, max_steps=steps)[0].theta)
    assert torch.equal(model.theta, seen[-1])


def test_fits_in_two_threads_keep_their_own_warnings():
    together = threading.Barrier(2, timeout=60)

    def fit_one(name):
        def script(call, q):
            together.wait()
            warn_inaccurate(f"{name} at call {call}")
            return q

        fitted(COHORT, solver=Signed(script), max_steps=3)

    with pytest.warns(AccuracyWarning) as caught, ThreadPoolExecutor(2) as pool:
        list(pool.map(fit_one, "ab"))
    assert sorted(str(warning.message) for warning in caught) == ["a at call 3", "b at call 3"]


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


def test_the_dynamic_shift_raises_a_negative_entry():
    start = MHN.from_cohort(COHORT, ExactSolver())(COHORT.states).detach()
    error = torch.zeros_like(start).index_fill(0, torch.tensor(-1), -1.1 * start[-1].item())
    _, result = fitted(COHORT, solver=Signed(lambda call, q: q + error), max_steps=5)
    assert (result.history[0].negatives, result.negatives) == (1, 0)
    assert result.objective < result.history[0].objective


def test_negative_entries_are_counted():
    _, result = fitted(COHORT, solver=Signed(negative_from(0)), max_steps=5)
    assert [step.negatives for step in result.history] == [1] * 6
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
        ({"fixed": {("E1", "TP53"): 1}}, "cause, target"),
        ({"fixed": np.full((4, 4), math.inf)}, "finite log effects"),
        ({"penalty": lambda theta: theta.abs()}, "one number"),
        ({"penalty": lambda theta: theta.sum().item()}, "differentiable"),
        ({"optimizer": "chains", "lr": 0.1}, "no effect"),
        ({"optimizer": "chains", "loss": ShiftedKLLoss("static", eps=0.1)}, "no other loss"),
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
    with pytest.raises(ValueError, match="lacks the model's events 'EGFR'"):
        fit(MHN(2, ExactSolver(), names=["EGFR", "TP53"]), cohort)
    with pytest.raises(TypeError, match="from_samples"):
        fit(MHN(2, ExactSolver()), cohort.states)
    with pytest.raises(ValueError, match="unfreeze"):
        fit(MHN(2, ExactSolver()).requires_grad_(False), cohort)
    tied = parametrize.register_parametrization(MHN(2, ExactSolver()), "theta", torch.nn.Tanh())
    with pytest.raises(ValueError, match="parametrisation"):
        fit(tied, cohort)
