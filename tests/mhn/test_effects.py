import math

from torch_skl.mhn.model import MHN
from torch_skl.mhn.solvers.exact import ExactSolver

THETA = [[9, math.log(4), 0], [-math.log(20), 9, 0], [0.1, 0, -9], [7, 7, 7]]


def test_effects_read_from_column_to_row_and_skip_rates_zeros_and_observation():
    model = MHN.from_theta(THETA, ExactSolver(), names=["A", "B", "C"])
    assert [str(effect) for effect in model.strongest_effects()] == [
        "A inhibits B: it divides the rate by 20",
        "B promotes A: it multiplies the rate by 4",
        "A promotes C: it multiplies the rate by 1.11",
    ]
    assert model.strongest_effects(1, sign=1) == [("B", "A", math.log(4))]
    assert model.strongest_effects(sign=-1) == [("A", "B", -math.log(20))]
