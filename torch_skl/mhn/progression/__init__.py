"""How tumours progress under a given θ.

`questions` is the model's way in. It reads `tumours`, and asks `past`, `orders`, `future` or
`trajectories`. The first three answer exactly from a `lattice` where that is cheap, and otherwise
from `draws`, as `estimates` with errors.
"""

from torch_skl.mhn.progression.lattice import MAX_ORDERED_EVENTS
from torch_skl.mhn.progression.orders import Order
from torch_skl.mhn.progression.questions import Questions
from torch_skl.mhn.progression.trajectories import Trajectory

__all__ = ["MAX_ORDERED_EVENTS", "Order", "Questions", "Trajectory"]
