"""Functions that kernels need in a form that vectorises."""

from torch_skl.mhn.compiled.kernels import inner_kernel


@inner_kernel
def exp(x: float) -> float:
    """Return e^x for x below 709, to 11 digits. Unlike the library's, it lets a loop vectorise."""
    x = (x if x > -700.0 else -700.0) / 4096
    y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880))))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
    for _ in range(12):
        y *= y
    return y
