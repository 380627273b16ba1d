"""Reading a large MAF, beside pandas reading only the columns that are needed.

python -m benchmarks.reading.maf [--update-docs]
"""

import resource
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.harness import in_fresh_process, make_parser, peak_bytes, publish, timed

ROWS, COLUMNS, TUMOURS, GENES, REPEATS = 2_000_000, 100, 50_000, 20_000, 3
#: The needed columns, at their usual places.
NEEDED = {
    0: "Hugo_Symbol",
    8: "Variant_Classification",
    15: "Tumor_Sample_Barcode",
    25: "Mutation_Status",
}
CLASSES = ["Missense_Mutation"] * 3 + ["Nonsense_Mutation", "Silent"]


def write_maf(path: Path) -> None:
    import numpy as np

    random = np.random.default_rng(0)
    genes = (GENES * random.random(ROWS) ** 2).astype(int).tolist()
    tumours = random.integers(TUMOURS, size=ROWS).tolist()
    others = ["", "GRCh38", "ENST00000269305", "0.125", ".", "c.524G>A"]
    cells = [others[j % len(others)] for j in range(COLUMNS)]
    with path.open("w") as file:
        print("#sequenced_samples:", *(f"S{i}" for i in range(TUMOURS)), file=file)
        print(*(NEEDED.get(j, f"Column_{j}") for j in range(COLUMNS)), sep="\t", file=file)
        for row, (gene, tumour) in enumerate(zip(genes, tumours, strict=True)):
            cells[0], cells[5], cells[8] = f"G{gene}", str(row), CLASSES[row % len(CLASSES)]
            cells[15], cells[25] = f"S{tumour}", "Somatic"
            file.write("\t".join(cells) + "\n")


def measure(path: Path, ours: bool) -> tuple[float, int]:
    import pandas as pd

    if ours:
        from torch_skl.mhn import Cohort

        cohort, seconds = timed(Cohort.read, path)
        assert cohort.n_samples == TUMOURS
    else:
        options = {"sep": "\t", "skiprows": 1, "usecols": list(NEEDED.values())}
        _, seconds = timed(lambda: pd.read_csv(path, **options))
    return seconds, peak_bytes(resource.getrusage(resource.RUSAGE_SELF))


def main() -> None:
    arguments = make_parser(__doc__, "studies.md").parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        in_fresh_process(write_maf, path := Path(scratch, "large.maf"))
        runs = [in_fresh_process(measure, path, ours) for ours in (False, True) * REPEATS]
    figures = {
        name: {"seconds": median(x for x, _ in own), "peak_bytes": max(x for _, x in own)}
        for name, own in (("`pandas.read_csv`", runs[::2]), ("`Cohort.read`", runs[1::2]))
    }
    rows = [["Reader", "Time", "Against pandas", "Peak memory"]]
    for name, row in figures.items():
        ratio = row["seconds"] / figures["`pandas.read_csv`"]["seconds"]
        rows.append(
            [name, f"{row['seconds']:.1f} s", f"{ratio:.2f}×", f"{row['peak_bytes'] / 1e9:.2f} GB"]
        )
    publish(__file__, figures, rows, page=arguments.page)


if __name__ == "__main__":
    main()
