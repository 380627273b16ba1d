"""The path sampler. Stored models name the module `solver`; the kernels are in `orders`."""

from torch_skl.mhn.solvers.paths.solver import PathReport, PathSolver

__all__ = ["PathReport", "PathSolver"]
