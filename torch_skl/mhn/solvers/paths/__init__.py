"""The path sampler. On a CPU it is the compiled one of `annealing`.

For other devices it is batched in torch: `proposal` draws orders, `weights` scores them, and
`rounds` decides how many.
"""

from torch_skl.mhn.solvers.paths.solver import PathReport, PathSolver

__all__ = ["PathReport", "PathSolver"]
