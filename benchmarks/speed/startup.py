"""What it costs to start: imports, the help text, and compiling or loading the kernels.

python -m benchmarks.speed.startup [--update-docs]
"""

import os
import subprocess
import sys
import tempfile
from statistics import median

from benchmarks import harness

SMALL_FIT = """
from torch_skl.mhn import MHN, Cohort, ExactSolver, fit
cohort = Cohort.from_samples([[0, 0], [1, 0], [1, 0], [1, 1]])
"""
FIT = "fit(MHN.from_cohort(cohort, ExactSolver()), cohort, progress=False)"


def python(*arguments: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def seconds(setup: str, statement: str, repeats: int = 5) -> float:
    """The median time of a statement in new interpreters."""
    clock = "__import__('time').perf_counter()"
    program = f"{setup}\nbegan = {clock}\n{statement}\nprint({clock} - began)"
    return median(float(python("-c", program)) for _ in range(repeats))


def main() -> None:
    arguments = harness.make_parser(__doc__, "performance.md").parse_args()
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        results = {
            "`from torch_skl import ShiftedKLLoss`, after torch": seconds(
                "import torch", "from torch_skl import ShiftedKLLoss"
            ),
            "`import torch_skl.mhn`, after torch": seconds("import torch", "import torch_skl.mhn"),
            "`torch-skl --help`, whole process": median(
                harness.timed(python, "-m", "torch_skl", "--help")[1] for _ in range(5)
            ),
            "a tiny exact fit, compiling the kernels": seconds(SMALL_FIT, FIT, repeats=1),
            "the same in a later process": seconds(SMALL_FIT, FIT),
        }
    rows = [["Start-up", "Time"], *([what, harness.duration(s)] for what, s in results.items())]
    harness.publish(__file__, results, rows, page=arguments.page)


if __name__ == "__main__":
    main()
