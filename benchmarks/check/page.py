"""The report's size, and the time that it and the check add to `torch-skl fit`.

python -m benchmarks.check.page DATA [--update-docs]
"""

import contextlib
import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.harness import in_fresh_process, make_parser, publish, timed


def measure(*words: object) -> dict[str, float]:
    """Run the command, with a clock on two of its parts."""
    from torch_skl import cli
    from torch_skl.cli import folder, review

    figures = {}

    def clocked(owner: Any, name: str) -> Any:
        function: Callable[..., Any] = getattr(owner, name)

        def run(*arguments: Any, **options: Any) -> Any:
            result, figures[name] = timed(lambda: function(*arguments, **options))
            return result

        return mock.patch.object(owner, name, run)

    with (
        tempfile.TemporaryDirectory() as output,
        clocked(review, "check_of"),
        clocked(folder.Folder, "write_report"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        cli.main(["fit", *map(str, words), "-o", output, "--quiet"])
        return figures | {"bytes": Path(output, "report.html").stat().st_size}


def main() -> None:
    arguments = make_parser(__doc__, "report.md", data=True).parse_args()
    data, tcga = arguments.data, arguments.data / "tcga_201.csv.gz"
    study = [data / "nsclc_study", "--panels", data / "gene_panels"]
    commands = {
        "`luad_28`": [data / "luad_28.csv"],
        "`nsclc_study`, by histology": [*study, "--covariates", "ONCOTREE_CODE"],
        "`tcga_201`": [tcga, "--drop", "Tissue"],
        "`tcga_201`, by tissue": [tcga, "--covariates", "Tissue"],
    }
    figures = {
        name: in_fresh_process(measure, *words, threads=2) for name, words in commands.items()
    }
    table = [["Report on", "Size", "Time for the page", "Time for the check"]]
    for name, row in figures.items():
        times = [f"{row[part]:.1f} s" for part in ("write_report", "check_of")]
        table.append([name, f"{row['bytes'] / 1e6:.1f} MB", *times])
    publish(__file__, figures, table, page=arguments.page)


if __name__ == "__main__":
    main()
