"""The tensor-train solver. `train`, `kronecker` and `als` are generic algebra on binary modes."""

from torch_skl.mhn.solvers.tt.solver import TTSolver

__all__ = ["TTSolver"]
