"""The one record of tumours as arrays, with the events in a model's order.

Fits, posteriors, questions and the report all take it from `Tumours.of`. A new fact about a tumour
is a field here, and a key of `Facts` if solvers need it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypedDict, cast

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.cohort import Cohort
from torch_skl.mhn.covariates import Encoding
from torch_skl.mhn.states import is_unnamed, split_states


class Variables(Protocol):
    """What is needed of a model to read tumours for it."""

    names: list[str]
    encoding: Encoding | None


class Facts(TypedDict, total=False):
    """The fields of `Tumours` that solvers take as keywords, beside the states."""

    offsets: Tensor | None
    unknown: Tensor | None
    calls: Tensor | None


@dataclass(frozen=True, eq=False)
class Tumours:
    """n rows of tumours over d events, on one device. What no row has is None.

    Attributes:
        present: (n, d) bool.
        counts: (n,) int64, the tumours that each row stands for.
        unknown: (n, d) bool, the entries to sum over. They are not present.
        offsets: (n, d) float64, added to the log base rates. They may carry a gradient.
        design: (n, c) float64, the encoded covariates. `given` turns them into offsets.
        calls: (m, 3) int64, sorted by row: in this row, the first event came before the second.
            Both are present there.
    """

    present: Tensor
    counts: Tensor
    unknown: Tensor | None = None
    offsets: Tensor | None = None
    design: Tensor | None = None
    calls: Tensor | None = None

    @classmethod
    def of(cls, cohort: Cohort, model: Variables) -> "Tumours":
        """Take the model's events, by name, and its covariates if it has any, from a cohort."""
        if not isinstance(cohort, Cohort):
            raise TypeError(
                f"expected a Cohort, got {type(cohort).__name__}; make one with Cohort.read or "
                "Cohort.from_samples"
            )
        columns = match_events(model.names, cohort.names)
        names = [cohort.names[column] for column in columns]
        states = cohort.states if names == cohort.names else cohort.states[:, columns]
        present, unknown = split_states(states)
        orders = cohort.orders
        if orders is not None:
            orders = orders[orders["first"].isin(names) & orders["second"].isin(names)]
        design = None
        if model.encoding is not None:
            _require_covariates(cohort, model.encoding.names)
            design = model.encoding.encode(cohort.covariates).to(present.device)
        calls = _read_calls(orders, names, present)
        return cls(present, cohort.counts, unknown, design=design, calls=calls)

    @classmethod
    def of_table(
        cls, table: Any, names: Sequence[str], device: torch.device, orders: Any = None
    ) -> "Tumours":
        """Take a tensor, array, nested list or DataFrame of states, and a DataFrame of orders."""
        present, unknown = split_states(_read_states(table, names, device))
        return cls.of_states(present, unknown=unknown, calls=_read_calls(orders, names, present))

    @classmethod
    def of_states(cls, present: Tensor, **facts: Any) -> "Tumours":
        """Take what a solver is given. Each row is one tumour."""
        counts = torch.ones(len(present), dtype=torch.int64, device=present.device)
        return cls(present, counts, **facts)

    def __len__(self) -> int:
        return len(self.present)

    def __getitem__(self, rows: Any) -> "Tumours":
        """Select rows by a slice, a mask or their numbers, which may repeat."""
        fields = {name: value for name, value in self._tensors().items() if name != "calls"}
        chosen = {name: value[rows] for name, value in fields.items()}
        if self.calls is None:
            return Tumours(**chosen)
        numbers = torch.arange(len(self), device=self.calls.device)[rows]
        return Tumours(**chosen, calls=_calls_of_rows(self.calls, numbers, len(self)))

    @property
    def n_events(self) -> int:
        return self.present.shape[1]

    @property
    def n_samples(self) -> int:
        return int(self.counts.sum())

    @property
    def possible(self) -> Tensor:
        """The events that each row has or may have: (n, d) bool."""
        return self.present if self.unknown is None else self.present | self.unknown

    def facts(self) -> Facts:
        """Return the keywords for a solver. It gets none that it does not need."""
        tensors = self._tensors()
        return cast(Facts, {key: tensors[key] for key in Facts.__annotations__ if key in tensors})

    def given(self, beta: Tensor | None) -> "Tumours":
        """Return the tumours with what β (d, c) makes of their covariates as their offsets."""
        if self.design is None or beta is None:
            return self
        return replace(self, offsets=self.design @ beta.to(self.design).T, design=None)

    def to(self, device: torch.device | str) -> "Tumours":
        return Tumours(**{name: value.to(device) for name, value in self._tensors().items()})

    def _tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if value is not None}


def match_events(names: Sequence[str], columns: Sequence[str]) -> list[int]:
    """Find each of a model's events among the columns of a cohort or table.

    Names decide. Only if they do not all match, and one side has mere placeholders, does position.
    """
    places = {column: place for place, column in enumerate(columns)}
    missing = [name for name in names if name not in places]
    if not missing:
        return [places[name] for name in names]
    # pandas numbers columns from 0 and people from 1, so a shared number means nothing.
    moved = any(places.get(name, i) != i for i, name in enumerate(names) if not name.isdigit())
    if len(names) == len(columns) and (is_unnamed(names) or is_unnamed(columns)) and not moved:
        return list(range(len(names)))
    more = f" and {len(missing) - 8:,} more" if len(missing) > 8 else ""
    raise ValueError(
        f"the cohort lacks the model's events {', '.join(map(repr, missing[:8]))}{more}; name its "
        "columns as in model.names, or make the model with MHN.from_cohort(cohort)"
    )


def _require_covariates(cohort: Cohort, names: list[str]) -> None:
    read = [] if cohort.covariates is None else [str(name) for name in cohort.covariates.columns]
    if not set(names) <= set(read):
        raise ValueError(
            f"the model's rates depend on {', '.join(map(repr, names))}; read the cohort with "
            f"those covariates, or fix them with model.given({{{names[0]!r}: ...}})"
        )


def _read_states(table: Any, names: Sequence[str], device: torch.device) -> Tensor:
    if hasattr(table, "columns"):
        columns = match_events(names, [str(label) for label in table.columns])
        try:
            table = table.iloc[:, columns].to_numpy(dtype=float, na_value=np.nan, copy=True)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"the table's events must hold 0, 1 or NA ({error}); Cohort.from_samples reads text"
            ) from error
    try:
        states = torch.as_tensor(table, device=device)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            "states must be a table of 0 and 1 with a row for each genotype, such as "
            f"cohort.states, got {type(table).__name__} ({error})"
        ) from error
    if states.ndim != 2 or states.shape[1] != len(names):
        raise ValueError(
            f"states must have shape (n, {len(names)}), one row for each genotype, "
            f"got {tuple(states.shape)}"
        )
    return states


def _read_calls(orders: Any, names: Sequence[str], present: Tensor) -> Tensor | None:
    """Turn a table like `Cohort.orders` into `Tumours.calls`. Kernels check no bounds."""
    if orders is None:
        return None
    if not {"row", "first", "second"} <= set(getattr(orders, "columns", ())):
        raise TypeError(
            "orders must be a DataFrame with the columns row, first and second, such as "
            "cohort.orders; Cohort.from_samples(table, orders=...) takes a table of ids"
        )
    if not len(orders):
        return None
    places = {name: place for place, name in enumerate(names)}
    rows = orders["row"].map({row: row for row in range(len(present))})
    events = [orders[side].astype(str).map(places) for side in ("first", "second")]
    values = np.column_stack([part.to_numpy(float, na_value=np.nan) for part in (rows, *events)])

    def refuse(wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            row, first, second = orders[["row", "first", "second"]].iloc[wrong.argmax()]
            raise ValueError(f"the call of {first!r} before {second!r} in row {row} {problem}")

    refuse(np.isnan(values[:, 0]), f"is outside the {len(present):,} rows of states, from 0")
    refuse(np.isnan(values).any(1), "names an event that the model lacks; see model.names")
    refuse(values[:, 1] == values[:, 2], "names one event twice; leave it out")
    calls = torch.as_tensor(values.astype(np.int64), device=present.device)
    has_both = present[calls[:, 0], calls[:, 1]] & present[calls[:, 0], calls[:, 2]]
    refuse(
        ~np.array(has_both.tolist()),
        "names an event that is not present there; pass the states that these orders belong to",
    )
    return calls[calls[:, 0].argsort(stable=True)]


def _calls_of_rows(calls: Tensor, rows: Tensor, n_rows: int) -> Tensor | None:
    """Return the calls of these rows, numbered by their place among them."""
    sizes = calls[:, 0].bincount(minlength=n_rows)
    starts = sizes.cumsum(0) - sizes
    sizes = sizes[rows]
    new_rows = torch.repeat_interleave(sizes)
    if not len(new_rows):
        return None
    new_starts = sizes.cumsum(0) - sizes
    places = torch.arange(len(new_rows), device=calls.device)
    places += (starts[rows] - new_starts)[new_rows]
    return torch.column_stack([new_rows, calls[places, 1:]])
