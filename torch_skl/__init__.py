"""The shifted Kullback-Leibler divergence: a KL loss that tolerates small negative entries."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = ["ShiftTooSmallError", "ShiftedKLLoss", "shifted_kl_div", "suggest_eps"]

if TYPE_CHECKING:
    from torch_skl.loss import ShiftedKLLoss, ShiftTooSmallError, shifted_kl_div, suggest_eps
else:
    # Loaded on first use, so that the command line can print its help without importing torch.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(import_module("torch_skl.loss"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
