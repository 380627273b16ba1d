"""Calls from allele fractions in gliomas, where IDH1 is known to come first.

python -m benchmarks.reading.fractions DATA [--update-docs]
"""

import warnings
from collections import Counter

from benchmarks.harness import make_parser, publish
from torch_skl.mhn import Cohort

GENES = ["TP53", "CIC", "NOTCH1", "FUBP1", "PIK3CA"]
PURITIES = {"estimated": None, "taken as 1": 1}


def main() -> None:
    arguments = make_parser(__doc__, "studies.md", data=True).parse_args()
    warnings.filterwarnings("ignore", "Tumours without mutations")
    figures = {}
    for name, purity in PURITIES.items():
        cohort = Cohort.read(arguments.data / "glioma.maf.gz", orders="fractions", purity=purity)
        calls = cohort.orders_table()
        counts = Counter(zip(calls["first"], calls["second"], strict=True))
        figures[name] = {
            gene: {"after": counts["IDH1", gene], "before": counts[gene, "IDH1"]} for gene in GENES
        }
    sides = [(name, side) for name in PURITIES for side in ("after", "before")]
    rows = [["Gene", *(f"{side.title()} IDH1, purity {name}" for name, side in sides)]]
    rows += [[gene, *(str(figures[name][gene][side]) for name, side in sides)] for gene in GENES]
    publish(__file__, figures, rows, page=arguments.page)


if __name__ == "__main__":
    main()
