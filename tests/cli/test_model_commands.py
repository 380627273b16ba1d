"""The commands that take a model: score, predict, sample and plot."""

import json
from pathlib import Path

import pandas as pd
import pytest
import torch

from tests.dense import dense_q, state_index
from torch_skl.cli import sample
from torch_skl.cli.arguments import COHORT_PLOTS
from torch_skl.mhn import Cohort

VERSION_1 = Path(__file__).parents[1] / "mhn" / "data" / "model_v1.json"
VERSION_2 = VERSION_1.with_name("model_v2.json")


def dense_nll(model):
    states = torch.tensor(pd.read_csv("data.csv").to_numpy())
    return -dense_q(model.theta)[state_index(states)].log().mean().item()


@pytest.mark.parametrize(("solver", "ran"), [("auto", "exact"), ("exact", "exact"), ("tt", "tt")])
def test_score(cli, truth, solver, ran):
    result = cli("score truth.json data.csv --json --solver", solver).json
    assert result["nll"] == pytest.approx(dense_nll(truth), abs=1e-6 if ran == "tt" else 1e-12)
    assert (result["events"], result["n_samples"]) == (truth.names, 300)
    assert (result["solver"], result["standard_error"]) == (ran, None)
    label = "(approximate)" if ran == "tt" else "(exact)"
    assert label in cli("score truth.json data.csv --solver", solver).out


def test_a_sampled_score_has_a_standard_error_of_the_right_size(cli, truth):
    words = "score truth.json data.csv --solver path --paths 32"
    runs = [cli(f"{words} --json --seed {seed}").json for seed in range(20)]
    z = torch.tensor([(run["nll"] - dense_nll(truth)) / run["standard_error"] for run in runs])
    assert 0.4 < z.square().mean().sqrt() < 2
    assert "standard error of sampling" in cli(words).out


def test_score_matches_columns_by_name_and_names_those_missing(cli, truth):
    table = pd.read_csv("data.csv").assign(age=61.5)
    table.iloc[:, ::-1].to_csv("shuffled.csv", index=False)
    assert cli("score truth.json shuffled.csv --json").json["nll"] == pytest.approx(
        dense_nll(truth)
    )
    table[["+1q"]].to_csv("few.csv", index=False)
    assert cli("score truth.json few.csv").refused("TP53", "-8p")


def test_a_model_without_names_is_matched_by_position(cli, truth):
    pd.DataFrame(truth.theta.tolist()).to_csv("unnamed.csv")
    run = cli("score unnamed.csv data.csv --json")
    assert run.json["nll"] == pytest.approx(dense_nll(truth))
    assert "taken in order as 'TP53'" in run.err
    pd.read_csv("data.csv").assign(KRAS=1).iloc[:, ::-1].to_csv("more.csv", index=False)
    assert cli("score unnamed.csv more.csv").refused("--columns")
    run = cli("score unnamed.csv more.csv --json --columns TP53,+1q,-8p")
    assert run.json["nll"] == pytest.approx(dense_nll(truth))


def test_predict_writes_a_row_for_each_tumour_in_the_order_given(cli, truth):
    Path("two.csv").write_text("id,-8p,+1q,TP53\nlate,0,1,1\n=early,0,0,0\n")
    assert cli("predict truth.json two.csv -o each.tsv").status == 0
    each = pd.read_csv("each.tsv", sep="\t")
    assert each["id"].tolist() == ["late", "'=early"]
    expected = dense_q(truth.theta)[state_index(torch.tensor([[1, 1, 0], [0, 0, 0]]))].log()
    assert each.log_likelihood.tolist() == pytest.approx(expected.tolist())


def test_an_option_without_effect_gets_a_plain_warning(cli, truth):
    run = cli("score truth.json data.csv --rank 4")
    assert run.status == 0
    assert "warning: --rank only affects --solver tt" in run.err.splitlines()


def test_score_matches_the_mhn_package(cli, shared):
    data = shared / "data"
    for name, expected in json.loads((data / "expected.json").read_text())["nll"].items():
        run = cli("score --json", data / "models" / f"{name}.csv", data / f"{expected['data']}.csv")
        assert run.json["nll"] == pytest.approx(expected["value"], abs=1e-8)


@pytest.mark.parametrize(("name", "separator"), [("new/drawn.csv", ","), ("drawn.tsv", "\t")])
def test_samples_follow_the_model_and_read_back(cli, truth, monkeypatch, name, separator):
    monkeypatch.setattr(sample, "_BATCH_ENTRIES", 3 * 1500)
    assert cli("sample truth.json -n 10000 -o", name).status == 0
    assert Path(name).read_text().splitlines()[0].split(separator) == ["TP53", "'+1q", "'-8p"]
    cohort = Cohort.read(name)
    assert (cohort.names, cohort.n_samples) == (truth.names, 10000)
    expected = 10000 * dense_q(truth.theta)[state_index(cohort.states)]
    assert ((cohort.counts - expected).abs() < 4.5 * expected.sqrt()).all()


def test_samples_are_seeded(cli, truth):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli(f"sample truth.json -n 50 -o {name} --seed {seed}")
    assert Path("a").read_text() == Path("b").read_text() != Path("c").read_text()


@pytest.mark.parametrize(
    ("words", "name"), [("sample truth.json -n 3", "a.csv"), ("plot truth.json", "a.svg")]
)
def test_nothing_is_overwritten_unasked(cli, truth, words, name):
    Path(name).write_text("mine")
    assert cli(f"{words} -o {name}").refused(name, "--force")
    assert Path(name).read_text() == "mine"
    assert cli(f"{words} -o {name} --force").status == 0
    assert "TP53" in Path(name).read_text("utf-8")


@pytest.mark.parametrize(
    ("kind", "text"),
    [("theta", "Observation"), ("network", "strongest"), ("training", "Step"), ("cv", "Held-out")],
)
def test_plot_kinds_from_a_version_1_file(cli, kind, text):
    assert cli(f"plot -o plot.svg --kind {kind}", VERSION_1).status == 0
    assert text in Path("plot.svg").read_text("utf-8")


@pytest.mark.parametrize("kind", COHORT_PLOTS)
def test_plot_kinds_of_a_cohort(cli, truth, kind):
    assert cli(f"plot truth.json -o plot.svg --kind {kind}").refused("give DATA")
    assert cli(f"plot truth.json data.csv -o plot.svg --kind {kind}").status == 0
    assert "<svg" in Path("plot.svg").read_text("utf-8")


def test_plots_of_a_model_with_covariates(cli):
    assert cli("plot -o beta.svg --kind covariates", VERSION_2).status == 0
    assert "LUSC" in Path("beta.svg").read_text("utf-8")
    assert cli("plot -o one.svg --given Tissue=LUSC --given Age=80", VERSION_2).status == 0
    assert cli("plot -o two.svg --given Tissue=LUSC", VERSION_2).refused("Age")
