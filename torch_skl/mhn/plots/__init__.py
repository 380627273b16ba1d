"""Pictures of a model and of its fit. Each function returns a matplotlib figure."""

from torch_skl.mhn.plots.curves import plot_cross_validation, plot_training
from torch_skl.mhn.plots.figure import save_figure
from torch_skl.mhn.plots.heat_map import plot_theta
from torch_skl.mhn.plots.network import plot_network

__all__ = ["plot_cross_validation", "plot_network", "plot_theta", "plot_training", "save_figure"]
