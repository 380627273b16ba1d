import math

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.patches import ArrowStyle

from tests.posteriors import NAMES, known_posterior
from torch_skl.mhn import MHN, plots
from torch_skl.mhn.files import plain
from torch_skl.mhn.plots.figure import INHIBITS, PROMOTES
from torch_skl.mhn.plots.scales import factor_ticks, root_ticks


def words(figure):
    return " ".join(text.get_text() for text in figure.texts)


def test_the_network_shows_an_open_direction_without_a_head(tmp_path):
    model, posterior = known_posterior()
    model.save(tmp_path / "model.json", metadata={"findings": plain(posterior.findings())})
    (axes,) = plots.plot_network(MHN.load(tmp_path / "model.json")).axes
    links = {to_hex(link.get_edgecolor()): link for link in axes.patches}
    assert (len(axes.patches), links[PROMOTES].get_linestyle()) == (2, "-")
    head = links[PROMOTES]._path_original.vertices[-1]
    assert min(axes.texts, key=lambda t: math.dist(t.get_position(), head)).get_text() == NAMES[1]
    assert links[INHIBITS].get_linestyle() != "-"
    assert type(links[INHIBITS].get_arrowstyle()) is ArrowStyle.Curve


def test_the_heat_map_frames_a_cause_once_and_an_open_pair_twice():
    model, posterior = known_posterior()
    frames = plots.plot_theta(model, findings=posterior.findings()).axes[0].patches
    solid = {tuple(np.round(f.get_center())): f.get_linestyle() == "-" for f in frames}
    assert solid == {(0, 1): True, (2, 3): False, (3, 2): False}


def test_no_findings_are_not_replaced_by_the_strongest_effects():
    model, posterior = known_posterior()
    assert "strongest" in words(plots.plot_network(model))
    model.metadata["findings"] = []
    for figure in (plots.plot_network(model), plots.plot_theta(model)):
        assert "No findings" in words(figure)
    assert "No findings" in words(plots.plot_intervals(posterior, findings=[]))


def test_findings_that_are_not_the_models():
    model, _ = known_posterior()
    with pytest.raises(ValueError, match="events that the model lacks"):
        plots.plot_network(model, findings=known_posterior(list("ABCD"))[1].findings())
    model.metadata["findings"] = "see the paper"
    with pytest.warns(UserWarning, match="ignoring"):
        assert "strongest" in words(plots.plot_network(model))


def test_intervals_lead_with_the_supported_effect():
    figure = plots.plot_intervals(known_posterior()[1])
    (axes,) = figure.axes
    assert axes.get_yticklabels()[0].get_text() == f"{NAMES[0]} on {NAMES[1]}"
    assert axes.collections[0].get_segments()[0][:, 0] == pytest.approx([1.1, 2.9])
    assert "approximate" in words(figure)


@pytest.mark.parametrize("size", [0.8, 3, 7, 40, 700])
def test_factors_stand_at_their_logarithms(size):
    places, labels = factor_ticks(-size, size)
    logs = [math.log(float(x[1:].replace(",", ""))) * (-1 if x[0] == "÷" else 1) for x in labels]
    assert logs == pytest.approx(places, abs=0.01)
    assert 3 <= len(places) <= 7


def test_ticks_of_counts_keep_their_distance():
    for largest in np.unique(np.geomspace(1, 1e6, 500).astype(int)):
        assert np.diff(np.sqrt(root_ticks(largest)[0] / largest)).min() > 0.1
