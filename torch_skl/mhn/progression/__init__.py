"""How tumours progress under a given θ. `questions` is the model's way in."""

from torch_skl.mhn.progression.paths import MAX_ORDERED_EVENTS, Order, Trajectory
from torch_skl.mhn.progression.questions import Questions

__all__ = ["MAX_ORDERED_EVENTS", "Order", "Questions", "Trajectory"]
