"""The options of ``Cohort.read``, checked."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

from torch_skl.mhn.reading.tables.cells import Kind, kind_of
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import listed

Path = str | os.PathLike[str]


@dataclass
class Options:
    columns: list[str] | None
    drop: list[str] | None
    transpose: bool
    counts_as_present: bool
    drop_incomplete: bool
    top: int | None
    covariates: list[str]
    categories: list[str]  # those of the covariates that are categories whatever they look like
    keep_incomplete: bool
    unknown: str | None
    sheet: str | None = None
    encoding: str | None = None
    clinical: Path | None = None
    panels: Path | None = None
    alterations: list[str] | None = None
    orders: object = None  # "fractions", or a table of calls: its path, or the table itself
    purity: float | str | None = None
    sample_column: str | None = None
    gene_column: str | None = None
    status_column: str | None = None
    keep_filtered: bool = False

    def __post_init__(self) -> None:
        whole = isinstance(self.top, Integral) and not isinstance(self.top, bool)
        if self.top is not None and not (whole and self.top > 0):
            raise ValueError(f"top (--top) must be a whole number of at least 1, got {self.top!r}")
        if self.keep_incomplete and self.drop_incomplete:
            raise ValueError(
                "keep_incomplete (--keep-incomplete) and drop_incomplete (--drop-incomplete) "
                "contradict each other; give one of them"
            )
        if self.unknown is not None and kind_of(self.unknown) == Kind.PRESENT:
            raise ValueError(
                f"unknown (--unknown) is {self.unknown!r}, which means present; give the value "
                "that marks an unknown entry, such as 3"
            )
        if self.purity is not None and not self.use_fractions:
            raise ValueError(
                "purity (--purity) only serves to read orders from allele fractions; add "
                "orders='fractions' (--orders fractions), or leave it out"
            )
        self.covariates += [name for name in self.categories if name not in self.covariates]
        for what, others in (("columns", self.columns), ("drop", self.drop)):
            if both := [name for name in self.covariates if name in (others or [])]:
                raise ValueError(
                    f"{listed(both)} is in both covariates (--covariates) and {what} (--{what}); "
                    "name it in one of them"
                )

    @property
    def use_fractions(self) -> bool:
        return isinstance(self.orders, str) and self.orders.strip().lower() == "fractions"

    @property
    def keep_all_columns(self) -> bool:
        narrowed = self.drop or self.transpose or self.top or self.covariates
        return self.columns is None and not narrowed

    def refuse(self, names: Iterable[str], reason: str, source: Source) -> None:
        """Refuse options that cannot apply to this input, instead of ignoring them."""
        for name in names:
            if getattr(self, name) not in (None, False):
                raise source.error(f"{reason}; leave out {name} (--{name.replace('_', '-')})")


def name_list(names: Iterable[str] | None, what: str) -> list[str] | None:
    """Names as the user passed them: none, one, or several that differ."""
    if names is None:
        return None
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} holds {listed(repeated)} more than once; give each name once")
    return names


def cell_text(unknown: object) -> str | None:
    """The mark for an unknown entry, as a cell would hold it."""
    if isinstance(unknown, Iterable) and not isinstance(unknown, str):
        raise ValueError(f"unknown must be one value, such as 3, got {unknown!r}")
    return None if unknown is None else str(unknown).strip()
