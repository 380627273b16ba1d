"""One order for each tumour, kept from one θ to the next."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.compiled.arrays import aligned, as_array
from torch_skl.mhn.compiled.random import first_counters
from torch_skl.mhn.compiled.threads import in_parallel
from torch_skl.mhn.orders.chains.gradient import blocks, sum_blocks
from torch_skl.mhn.orders.chains.moves import Work
from torch_skl.mhn.orders.chains.sweep import Outputs, Positions, sweep
from torch_skl.mhn.orders.chains.tables import EventLists, Tables
from torch_skl.mhn.tumours import Tumours

_COLDEST = 1e-12
_OTHER_COHORT = "the saved chains are not those of these tumours"


class Gradient(NamedTuple):
    theta: Tensor  # (d, d)
    offsets: Tensor | None  # (n, d)
    beta: Tensor | None  # (d, c)


class Chains:
    """A Markov chain over the orders of each row's events, and over its unknown entries.

    ∇ log q(x) is the mean of ∇ log p(order) over the orders given x. θ moves little in a step of
    a fit, so a few moves keep an order close to that distribution. A chain depends only on the
    seed, its stream and what it was asked: not on other chains, or on the number of threads.

    The methods take a classical θ, and shift each row's log base rates by ``offsets`` (n, d) or,
    far more cheaply, by ``covariates`` (n, c) times ``beta`` (d, c). Only the distinct ``rows``
    take part, if they are given. ``refresh`` is the share of a tumour's events to re-insert.

    Args:
        states, unknown: (n, d) bool. Repeat a row for more chains.
        streams: (n,) distinct numbers for the chains, by default those of their rows. Processes
            that share a cohort pass the rows' numbers in the whole.
    """

    def __init__(
        self,
        tumours: Tumours,
        *,
        seed: int = 0,
        streams: Tensor | None = None,
    ) -> None:
        n, self._d = tumours.present.shape
        self._tumours = lists = EventLists.of(tumours.present, tumours.unknown)
        self._streams = np.arange(n) if streams is None else as_array(streams, np.int64).copy()
        _check_shape("streams", self._streams, (n,))
        self._positions = Positions(
            orders=lists.events.copy(),
            lengths=lists.n_known.copy(),
            turns=np.zeros(n, np.int64),
            counters=first_counters(seed, self._streams),
        )
        self._longest = int(lists.sizes.max(initial=0))
        # Kept, since fresh memory for hundreds of events takes longer than a sweep.
        self._totals = np.empty((0, 0, 0))

    def sweep(
        self,
        theta: Tensor,
        weights: Tensor,
        *,
        offsets: Tensor | None = None,
        covariates: Tensor | None = None,
        beta: Tensor | None = None,
        rows: Tensor | None = None,
        refresh: float = 1 / 16,
    ) -> Gradient:
        """Move the chains, and estimate the gradient of Σ weights · log q, in θ's dtype."""
        tables, d = self._tables(theta, offsets, covariates, beta), self._d
        values = as_array(weights)
        _check_shape("weights", values, self._streams.shape)
        # The weights may be outside float32's range.
        scale = float(np.abs(values).max(initial=0)) or 1.0
        outputs = _no_outputs(tables)._replace(
            weights=values / scale, offsets=np.zeros(tables.offsets.shape)
        )
        self._run(tables, outputs, rows, refresh, with_gradient=True)
        in_theta, in_beta = sum_blocks(self._totals, d, scale, theta.dtype)
        return Gradient(
            in_theta,
            None if offsets is None else torch.from_numpy(outputs.offsets).mul_(scale).to(in_theta),
            None if beta is None else in_beta,
        )

    def move(
        self,
        theta: Tensor,
        *,
        offsets: Tensor | None = None,
        covariates: Tensor | None = None,
        beta: Tensor | None = None,
        rows: Tensor | None = None,
        refresh: float = 1.0,
        temperature: float = 1.0,
    ) -> None:
        """Move the chains towards p(order)^(1 / temperature). At 0, events take the best place."""
        tables = self._tables(theta, offsets, covariates, beta)
        self._run(tables, _no_outputs(tables), rows, refresh, power=1 / max(temperature, _COLDEST))

    def presence(
        self,
        theta: Tensor,
        *,
        offsets: Tensor | None = None,
        covariates: Tensor | None = None,
        beta: Tensor | None = None,
        rows: Tensor | None = None,
        refresh: float = 1.0,
    ) -> Tensor:
        """Move the chains, then re-insert every unknown event and return its chance to be present.

        The result is (n, d), and 0 at known entries. It is far less noisy than `completed`.
        """
        tables, chances = self._tables(theta, offsets, covariates, beta), self._zeros(np.float64)
        self._run(tables, _no_outputs(tables)._replace(presence=chances), rows, refresh)
        return torch.from_numpy(chances)

    @property
    def lengths(self) -> Tensor:
        """The number of events in each order: (n,)."""
        return torch.from_numpy(self._positions.lengths.copy())

    def orders(self) -> Tensor:
        """Return the orders, padded with −1: (n, longest) int64."""
        lengths = self._positions.lengths
        orders = np.full((len(lengths), lengths.max(initial=0)), -1)
        orders[np.arange(orders.shape[1]) < lengths[:, None]] = self._flat_orders()
        return torch.from_numpy(orders)

    def completed(self) -> Tensor:
        """Return the genotypes, with the unknown entries as the chains have them: (n, d) bool."""
        states, lengths = self._zeros(np.bool_), self._positions.lengths
        states[np.arange(len(lengths)).repeat(lengths), self._flat_orders()] = True
        return torch.from_numpy(states)

    def state_dict(self) -> dict[str, Tensor]:
        _, lengths, turns, counters = self._positions
        state = {"streams": self._streams, "orders": self._flat_orders(), "lengths": lengths}
        state |= {"turns": turns, "counters": counters.view(np.int64)}
        return {name: torch.from_numpy(array.copy()) for name, array in state.items()}

    def load_state_dict(self, *states: Mapping[str, Tensor]) -> None:
        """Take each chain from the state that has its stream, however they were shared out."""
        streams, orders, lengths, turns, counters = (
            np.concatenate([as_array(state[name], np.int64) for state in states])
            for name in ("streams", "orders", "lengths", "turns", "counters")
        )
        if not np.isin(self._streams, streams).all() or len(orders) != lengths.sum():
            raise ValueError(_OTHER_COHORT)
        by_stream = streams.argsort()
        rows = by_stream[streams.searchsorted(self._streams, sorter=by_stream)]
        orders, lengths = (
            orders[_runs((lengths.cumsum() - lengths)[rows], lengths[rows])],
            lengths[rows],
        )
        self._check_orders(orders, lengths)
        room = self._tumours.events.copy()
        room[_runs(self._tumours.starts[:-1], lengths)] = orders
        self._positions = Positions(room, lengths, turns[rows], counters[rows].view(np.uint64))

    def _check_orders(self, orders: np.ndarray, lengths: np.ndarray) -> None:
        """Kernels check no bounds, so each order must hold its own events, and each only once."""
        events, starts, n_known = self._tumours
        firsts = np.arange(len(lengths)) * self._d
        entries = firsts.repeat(lengths) + orders
        allowed = firsts.repeat(self._tumours.sizes) + events
        if not (
            ((orders >= 0) & (orders < self._d)).all()
            and len(np.unique(entries)) == len(entries)
            and np.isin(entries, allowed).all()
            and np.isin(allowed[_runs(starts[:-1], n_known)], entries).all()
        ):
            raise ValueError(_OTHER_COHORT)

    def _tables(
        self, theta: Tensor, offsets: Tensor | None, covariates: Tensor | None, beta: Tensor | None
    ) -> Tables:
        n, d = len(self._streams), self._d
        _check_shape("theta", theta, (d, d))
        if offsets is not None:
            _check_shape("offsets", offsets, (n, d))
        if covariates is not None and beta is not None:
            _check_shape("beta", beta, (d, covariates.shape[-1]))
            _check_shape("covariates", covariates, (n, beta.shape[1]))
        elif covariates is not None or beta is not None:
            raise ValueError("covariates and beta must be given together")
        return Tables.of(theta, self._tumours, offsets, covariates, beta)

    def _run(
        self,
        tables: Tables,
        outputs: Outputs,
        rows: Tensor | None,
        refresh: float,
        *,
        power: float = 1.0,
        with_gradient: bool = False,
    ) -> None:
        if not 0 < refresh < np.inf:
            raise ValueError(f"refresh must be a positive number, got {refresh!r}")
        chosen = np.arange(len(self._streams))
        if rows is not None:
            chosen = np.unique(chosen[as_array(rows, np.int64)])
        lengths = self._positions.lengths[chosen]
        passes = (lengths + 2) * (3 + np.ceil(refresh * lengths))
        parts = blocks(passes, self._d, with_gradient=with_gradient)
        shape = (len(parts), self._d + 1 + len(tables.beta), len(tables.base))
        if with_gradient and (self._totals.shape, self._totals.dtype) != (shape, tables.base.dtype):
            self._totals = aligned(shape, tables.base.dtype)

        def run(number: int) -> None:
            own = outputs
            if with_gradient:
                own = outputs._replace(totals=self._totals[number])
                own.totals.fill(0)
            work, part = Work.of(tables, self._longest), chosen[parts[number]]
            sweep(tables, self._tumours, self._positions, work, own, part, float(refresh), power)

        in_parallel(run, range(len(parts)))

    def _flat_orders(self) -> np.ndarray:
        return self._positions.orders[_runs(self._tumours.starts[:-1], self._positions.lengths)]

    def _zeros(self, dtype: type) -> np.ndarray:
        return np.zeros((len(self._streams), self._d), dtype)


def _no_outputs(tables: Tables) -> Outputs:
    return Outputs(np.empty(0), tables.factors[:0], np.empty((0, 0)), np.empty((0, 0)))


def _runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the indices of all these runs, one after the other."""
    return np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)


def _check_shape(name: str, value: Tensor | np.ndarray, shape: tuple[int, ...]) -> None:
    if tuple(value.shape) != shape:
        raise ValueError(f"{name} must have shape {shape}, got {tuple(value.shape)}")
