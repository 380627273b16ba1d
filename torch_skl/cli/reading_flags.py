"""The flags that say how a cohort is read."""

import argparse
from pathlib import Path
from typing import Any

from torch_skl.cli.values import names, whole

#: Flags whose value may start with a hyphen, as the event -8p does.
NAME_LISTS = ("--columns", "--drop", "--covariates", "--categories")


def add_reading_flags(parser: argparse.ArgumentParser, *, for_model: bool) -> None:
    add = parser.add_argument_group("reading DATA").add_argument
    several: dict[str, Any] = {"metavar": "A,B", "type": names, "action": "extend"}
    if for_model:
        add("--columns", **several, help="the events of a model without names, in its order")
    else:
        add("--columns", **several, help="take only these columns as events")
        add("--drop", **several, help="leave out these columns")
        add("--top", metavar="N", type=whole(1), help="keep the N most frequent events")
        add("--covariates", **several, help="columns that shift base rates, such as tissue or age")
        add("--categories", **several, help="covariates whose numbers are labels, such as batch")
        kinds = "mutations (default), amplifications, deletions, fusions"
        add("--alterations", **several, help=f"a study's kinds of event: {kinds}")
    add("--clinical", metavar="FILE", type=Path, help="a second table, joined by the tumours' ids")
    add("--panels", metavar="DIR", type=Path, help="gene lists; a gene off its panel is unknown")
    add(
        "--orders",
        metavar="fractions|FILE",
        help="which event came first: by allele fractions, or a table of id, first, second",
    )
    add(
        "--purity",
        metavar="X|COLUMN",
        help="for --orders fractions: the share of cancer cells, or the clinical column that holds "
        "it (default: estimated for each tumour)",
    )
    add("--keep-incomplete", action="store_true", help="take missing values as unknown")
    add("--unknown", metavar="VALUE", help="the cell value that means unknown, such as 3")
    add("--transpose", action="store_true", help="rows are events, and columns tumours")
    add("--counts-as-present", action="store_true", help="read 2, 3, ... as 1")
    add("--drop-incomplete", action="store_true", help="leave out tumours with missing values")
    add("--sample-column", metavar="NAME", help="with a row for each mutation: the tumour's column")
    add("--gene-column", metavar="NAME", help="there, the gene's column")
    add("--status-column", metavar="NAME", help="there, the column that says if it is mutated")
    add("--keep-filtered", action="store_true", help="also count mutations that failed FILTER")
    add("--sheet", metavar="NAME", help="the sheet of an xlsx file")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")
