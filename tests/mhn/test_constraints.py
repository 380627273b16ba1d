"""What a model remembers of its fit, and for how long."""

import copy
import json

import pytest
import torch

from tests.mhn.training.helpers import fitted, mixed, simulated
from torch_skl.mhn import MHN, fit

COHORT = simulated()
MASK = torch.ones(4, 4, dtype=torch.bool)
MASK[0, 1] = MASK[3, 2] = False
CLAIMS = {"findings": [], "findings_source": "x", "uncertainty": "quick", "check": {"ok": True}}


@pytest.mark.parametrize("name", ["model.json", "theta.csv"])
@pytest.mark.parametrize("observation", [False, True])
def test_a_mask_and_fixed_effects_survive_saving(tmp_path, name, observation):
    model, _ = fitted(COHORT, 1.0, mask=MASK, fixed={("E1", "E3"): 0.7}, observation=observation)
    model.save(tmp_path / name)
    for same in (model, MHN.load(tmp_path / name), copy.deepcopy(model).float()):
        assert same.mask[:4].equal(MASK)
        assert same.mask[4:].all()
        assert same.fixed.isfinite().nonzero().tolist() == [[2, 0]]
        assert same.fixed[2, 0].item() == pytest.approx(0.7)


def test_the_mask_is_found_in_the_settings_that_a_release_saved(tmp_path):
    model, result = fitted(COHORT, mask=MASK)
    MHN.from_theta(model.theta).save(tmp_path / "model.json", metadata={"fit": result})
    assert "mask" not in json.loads((tmp_path / "model.json").read_text())["metadata"]
    assert MHN.load(tmp_path / "model.json").mask.equal(MASK)


def test_the_mask_ends_with_a_refit_or_a_change_of_a_held_effect(tmp_path):
    fitted(COHORT, mask=MASK)[0].save(tmp_path / "model.json")
    model = MHN.load(tmp_path / "model.json")
    model.theta.data[0, 1] = 0.5
    assert model.mask is None
    model = MHN.load(tmp_path / "model.json", fitted(COHORT)[0].solver)
    fit(model, COHORT, 1.0, progress=False)  # All effects are 0 now, but none is held.
    model.save(tmp_path / "model.json", metadata=model.metadata)
    assert MHN.load(tmp_path / "model.json").mask is None


@pytest.mark.parametrize("value", ["see the paper", 3, None, ["01"] * 9, [[1, 2]], {"a": 1}, [[]]])
def test_a_users_own_metadata_is_no_mask(tmp_path, value):
    metadata = {"mask": value, "fixed": value, "fit": value}
    MHN(2).save(tmp_path / "model.json", metadata=metadata)
    model = MHN.load(tmp_path / "model.json")
    assert (model.mask, model.fixed, model.metadata) == (None, None, metadata)


@pytest.mark.parametrize(
    "change",
    [
        lambda model: fit(model, simulated(seed=1), progress=False),
        lambda model: model.theta.data.mul_(1.01),
        lambda model: model.load_state_dict(MHN(4).state_dict()),
    ],
    ids=["refit", "in place", "state_dict"],
)
def test_findings_go_when_theta_changes(tmp_path, change):
    model, _ = fitted(COHORT)
    model.save(tmp_path / "model.json", metadata=CLAIMS | {"study": "lung"})
    model = MHN.load(tmp_path / "model.json", model.solver)
    metadata = model.metadata
    assert copy.deepcopy(model).float().metadata == CLAIMS | {"study": "lung"}
    change(model)
    model.save(tmp_path / "model.json", metadata=metadata)
    assert MHN.load(tmp_path / "model.json").metadata == model.metadata == {"study": "lung"}


def test_fixing_the_covariates_keeps_the_findings_and_the_mask():
    model, _ = fitted(mixed(), mask=MASK[:3, :3])
    model.metadata = dict(CLAIMS)
    lung = model.given({"tissue": "lung", "age": 60})
    assert lung.metadata == {"findings": [], "findings_source": "x"}
    assert lung.mask.equal(MASK[:3, :3])
