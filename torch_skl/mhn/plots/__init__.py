"""Pictures of a cohort, a model and its fit. Each function returns a matplotlib figure."""

from torch_skl.mhn.plots.covariates import plot_covariates
from torch_skl.mhn.plots.curves import plot_cross_validation, plot_training
from torch_skl.mhn.plots.figure import save_figure
from torch_skl.mhn.plots.goodness_of_fit import plot_check
from torch_skl.mhn.plots.heat_map import plot_theta
from torch_skl.mhn.plots.intervals import plot_intervals
from torch_skl.mhn.plots.network import plot_network
from torch_skl.mhn.plots.oncoprint import plot_oncoprint
from torch_skl.mhn.plots.order_tree import plot_order_tree
from torch_skl.mhn.plots.timing import plot_precedence, plot_timeline

__all__ = [
    "plot_check",
    "plot_covariates",
    "plot_cross_validation",
    "plot_intervals",
    "plot_network",
    "plot_oncoprint",
    "plot_order_tree",
    "plot_precedence",
    "plot_theta",
    "plot_timeline",
    "plot_training",
    "save_figure",
]
