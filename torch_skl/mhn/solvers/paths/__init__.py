"""The path sampler: `proposal` draws orders, `weights` scores them, `rounds` decides how many."""

from torch_skl.mhn.solvers.paths.solver import PathReport, PathSolver

__all__ = ["PathReport", "PathSolver"]
