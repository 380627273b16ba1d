"""The commands and their options."""

import argparse
import csv
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from torch_skl import __version__

_MODEL = "a model.json, or a CSV in the mhn package's layout"
_DATA = "a table of tumours x events: CSV, TSV, text or xlsx"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="torch-skl",
        description="Fit Mutual Hazard Networks to a table of tumours x events, and use them.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary, add_arguments in (
        ("fit", "fit a model to a cohort, and write it with its plots", _fit),
        ("score", "print a model's mean negative log-likelihood on a cohort", _score),
        ("sample", "write a cohort simulated from a model", _sample),
        ("plot", "draw a model or its fit", _plot),
    ):
        description = f"{summary.capitalize()}."
        add_arguments(
            commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        )
    return parser.parse_args(_attach_names(argv))


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", type=Path, nargs="?", help=f"{_DATA} (default: a simulated one)")
    _output(parser, "DIR", "the folder for model.json, theta.csv and the plots")
    add("--resume", action="store_true", help="go on from the checkpoint of a fit that was cut off")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("-q", "--quiet", action="store_true", help="show no progress bar")

    add = parser.add_argument_group("model").add_argument
    add(
        "--lam",
        metavar="X|cv",
        type=lambda text: "cv" if text.lower() == "cv" else _real(text, "'cv' or "),
        help="the penalty's weight, or cv to cross-validate it (default: from the cohort's size)",
    )
    add("--penalty", choices=["l1", "l2", "symmetric"], default="l1", help="default: l1")
    add("--observation", action="store_true", help="let events change the rate of observation")
    add(
        "--mask",
        metavar="FILE",
        type=Path,
        help="a table laid out like theta.csv, with 0 for each effect to hold at zero, else 1",
    )

    _reading(parser, choose_events=True)
    _solver(parser)
    add = parser.add_argument_group("training (the defaults suit the solver)").add_argument
    add("--optimizer", choices=["lbfgs", "adam", "sgd"])
    add("--lr", metavar="X", type=_real, help="the step size of adam and sgd")
    add("--max-steps", metavar="N", type=_whole(0), help="stop after N steps")
    add("--batch-size", metavar="N", type=_whole(1), help="distinct genotypes in a mini-batch")
    add("--eps", metavar="X", type=_real, help="use the static shift X in place of the dynamic")


def _score(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", type=Path, help=_MODEL)
    add("data", metavar="DATA", type=Path, help=f"{_DATA}; events are matched by name")
    add("--json", action="store_true", help="print the result as one JSON object")
    _reading(parser, choose_events=False)
    _solver(parser)


def _sample(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", type=Path, help=_MODEL)
    add("-n", metavar="N", type=_whole(1), required=True, help="the number of tumours")
    _output(parser, "FILE", "the table to write: .csv, or .tsv for tabs")
    add("--seed", metavar="N", type=_whole(0), default=0, help="default: 0")


def _plot(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", type=Path, help=_MODEL)
    _output(parser, "FILE", "the picture to write: .png, .pdf, .svg, .eps, .jpg or .tif")
    add(
        "--kind",
        choices=["theta", "network", "training", "cv"],
        default="theta",
        help="the heat map (default), the strongest effects, or a curve of the fit",
    )
    add(
        "--top",
        metavar="N",
        type=_whole(1),
        help="the most events in the heat map (default: 100) or effects in the network (20)",
    )
    add("--dpi", metavar="N", type=_whole(10, 1200), default=200, help="default: 200")


def _output(parser: argparse.ArgumentParser, metavar: str, summary: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, type=Path, required=True, help=summary)
    parser.add_argument("--force", action="store_true", help="overwrite earlier results")


def _reading(parser: argparse.ArgumentParser, *, choose_events: bool) -> None:
    add = parser.add_argument_group("reading DATA").add_argument
    if choose_events:
        names: dict[str, Any] = {"metavar": "A,B", "type": _names, "action": "extend"}
        add("--columns", **names, help="take only these columns as events")
        add("--drop", **names, help="leave out these columns")
        add("--top", metavar="N", type=_whole(1), help="keep the N most frequent events")
    add("--transpose", action="store_true", help="rows are events, and columns tumours")
    add("--counts-as-present", action="store_true", help="read 2, 3, ... as 1")
    add("--drop-incomplete", action="store_true", help="leave out tumours with missing values")
    add("--sheet", metavar="NAME", help="the sheet of an xlsx file")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")


def _solver(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add(
        "--solver",
        choices=["auto", "exact", "tt", "path"],
        default="auto",
        help="auto (default) is exact where that is affordable and samples paths elsewhere; "
        "tt uses tensor trains",
    )
    add("--rank", metavar="R", type=_whole(1), help="the rank of tt")
    add("--paths", metavar="N", type=_whole(4), help="paths for each genotype, of auto and path")
    add("--device", metavar="cpu|cuda", default="cpu", help="default: cpu")
    add("--seed", metavar="N", type=_whole(0), default=0, help="default: 0")


def _attach_names(argv: Sequence[str]) -> list[str]:
    """Write `--drop -8p` as `--drop=-8p`, lest the event's name be taken for an option."""
    words: list[str] = []
    for word in argv:
        is_option = word.startswith("--") or word in ("-o", "-q", "-h")
        if words and words[-1] in ("--columns", "--drop") and not is_option:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _names(text: str) -> list[str]:
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    names = [name.strip() for row in rows for name in row if name.strip()]
    if not names:
        raise argparse.ArgumentTypeError("expected names with commas between them")
    return names


def _whole(least: int, most: int = 2**63 - 1) -> Callable[[str], int]:
    def convert(text: str) -> int:
        try:
            number = int(text)
        except ValueError:
            number = least - 1
        if not least <= number <= most:
            bound = f"at least {least}" if number < least else f"at most {most}"
            raise argparse.ArgumentTypeError(f"expected a whole number of {bound}, got {text!r}")
        return number

    return convert


def _real(text: str, alternative: str = "") -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        expected = f"{alternative}a number of at least 0, such as 0.01"
        raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")
    return number
