import itertools

import matplotlib as mpl
import numpy as np
import pytest
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex

from tests.dense import seeded_theta
from torch_skl.mhn import MHN, ExactSolver, plots
from torch_skl.mhn.plots.figure import INHIBITS, PROMOTES
from torch_skl.mhn.training import CrossValidation, Step

NAMES = ["$a_$", "+1q", r"$\nope$"]
THETA = [[-1, 2, 0], [0, -2, 0], [-0.5, 0, -3], [0, 0, 4]]


def make(theta=THETA, names=NAMES):
    return MHN.from_theta(theta, ExactSolver(), names=names)


def texts(labels):
    return [label.get_text() for label in labels]


def test_the_heat_map_sets_rates_and_observation_apart():
    main, rates, observation, *_ = plots.plot_theta(make()).axes
    assert main.images[0].get_array().tolist() == [[None, 2, 0], [0, None, 0], [-0.5, 0, None]]
    assert rates.images[0].get_array().tolist() == [[-1], [-2], [-3]]
    assert observation.images[0].get_array().tolist() == [[0, 0, 4]]
    assert main.images[0].get_clim() == observation.images[0].get_clim() == (-4, 4)
    assert texts(main.get_xticklabels()) == texts(rates.get_yticklabels()) == NAMES
    assert main.get_xlabel().startswith("Effect of")
    assert "on the rate of" in rates.get_ylabel()


@pytest.mark.parametrize("d", [10, 100])
def test_labels_do_not_overlap(d):
    figure = plots.plot_theta(make(seeded_theta(d), [f"GENE{i} (Amp)" for i in range(d)]))
    renderer = FigureCanvasAgg(figure).get_renderer()
    for labels in (figure.axes[0].get_xticklabels(), figure.axes[1].get_yticklabels()):
        assert len(labels) == d
        assert labels[0].get_fontsize() >= 6
        boxes = [label.get_window_extent(renderer) for label in labels]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_a_large_model_shows_its_strongest_events_and_says_so():
    theta = -9 * torch.eye(800)
    theta[700, 3], theta[5, 6] = 2.0, 0.1
    main = plots.plot_theta(make(theta, None), top=2).axes[0]
    assert texts(main.get_xticklabels()) == ["E4", "E701"]
    assert main.images[0].get_array()[1, 0] == 2
    assert "2 of 800" in main.figure.texts[0].get_text()


def test_arrows_run_from_source_to_target():
    (axes,) = plots.plot_network(make()).axes

    def nearest(point):
        label = min(axes.texts, key=lambda text: np.hypot(*(text.get_position() - point)))
        return label.get_text()

    arrows = {
        (*map(nearest, arrow._path_original.vertices[[0, -1]]), to_hex(arrow.get_edgecolor()))
        for arrow in axes.patches
    }
    assert arrows == {(NAMES[1], NAMES[0], PROMOTES), (NAMES[0], NAMES[2], INHIBITS)}


def test_no_two_arrows_end_in_one_place():
    (axes,) = plots.plot_network(make(seeded_theta(4), None)).axes
    ends = np.concatenate([arrow._path_original.vertices[[0, -1]] for arrow in axes.patches])
    assert len(ends) == 24
    assert min(np.hypot(*(a - b)) for a, b in itertools.combinations(ends, 2)) > 0.12  # inches


@pytest.mark.parametrize("plot", [plots.plot_theta, plots.plot_network])
def test_names_stay_text_and_settings_stay_as_they_were(tmp_path, plot):
    with mpl.rc_context({"svg.fonttype": "none"}):
        before = mpl.rcParams.copy()
        plots.save_figure(plot(make()), tmp_path / "plot.svg")
        assert dict.__eq__(mpl.rcParams, before)
    assert all(f">{name}<" in (tmp_path / "plot.svg").read_text("utf-8") for name in NAMES)


@pytest.mark.parametrize("plot", [plots.plot_theta, plots.plot_network])
def test_one_event_without_effects_shows_in_a_notebook(plot):
    assert plot(make([[0.0]], ["x" * 500]))._repr_png_().startswith(b"\x89PNG")


def test_the_training_curve_marks_the_kept_step_and_negative_entries():
    history = [Step(3.0, 0), Step(1.0, 2), Step(2.0, 5)]
    objective, negatives = plots.plot_training(history, best_step=1).axes
    assert objective.lines[0].get_ydata().tolist() == [3, 1, 2]
    assert objective.lines[1].get_xydata().tolist() == [[1, 1]]
    assert negatives.lines[0].get_ydata().tolist() == [0, 2, 5]
    assert plots.plot_training([], best_step=0)._repr_png_().startswith(b"\x89PNG")


def test_the_cross_validation_plot_shows_the_one_standard_error_rule():
    scores = CrossValidation([1.0, 0.1, 0.01], [[9, 9], [2.5, 2.5], [1, 3]])
    *_, limit, chosen = plots.plot_cross_validation(scores).axes[0].lines
    assert limit.get_ydata()[0] == pytest.approx(3)
    assert chosen.get_xdata()[0] == 0.1


def test_formats(tmp_path):
    figure = plots.plot_network(make())
    plots.save_figure(figure, tmp_path / "plot.PDF")
    content = (tmp_path / "plot.PDF").read_bytes()
    assert content.startswith(b"%PDF")
    assert b"/Type3" not in content
    with pytest.raises(ValueError, match=r"must end in one of \.png"):
        plots.save_figure(figure, tmp_path / "plot")
