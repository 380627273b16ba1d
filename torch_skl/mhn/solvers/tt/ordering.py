"""Orders the events so that those that interact are neighbours, which lowers the rank needed."""

import numpy as np
from numpy.typing import NDArray

Order = NDArray[np.int64]
Strengths = NDArray[np.float64]


def interaction_strengths(theta: NDArray[np.float64]) -> Strengths:
    strengths = np.abs(theta) + np.abs(theta.T)
    np.fill_diagonal(strengths, 0)
    return strengths


def span(strengths: Strengths, order: Order) -> float:
    """Sum each pair's strength times its distance in the order."""
    places = np.argsort(order)
    return float((strengths * np.abs(places[:, None] - places)).sum())


def short_order(strengths: Strengths) -> Order:
    """Find an order of small `span`: spectral ordering, then moves of single events."""
    d = len(strengths)
    if d < 3:
        return np.arange(d)
    connected = strengths + 1e-3
    fiedler_vector = np.linalg.eigh(np.diag(connected.sum(1)) - connected)[1][:, 1]
    order = np.argsort(fiedler_vector, kind="stable")
    while True:
        before = span(strengths, order)
        for event in range(d):
            order = _with_event_at_best_place(strengths, order, event)
        if span(strengths, order) >= 0.995 * before:
            return order


def _with_event_at_best_place(strengths: Strengths, order: Order, event: int) -> Order:
    others = order[order != event]
    among_others = strengths[np.ix_(others, others)]
    # In gap g, the event lengthens every pair that straddles g, and has distances of its own.
    opened = np.triu(among_others).sum(1) - np.tril(among_others).sum(1)
    straddling = np.concatenate([[0], opened.cumsum()])
    distances = np.abs(np.arange(len(order))[:, None] - 0.5 - np.arange(len(others))) + 0.5
    return np.insert(others, (straddling + distances @ strengths[event, others]).argmin(), event)


class Orderer:
    """Keeps an order while θ changes, because a new one costs a cold solve."""

    def __init__(self) -> None:
        self._order: Order = np.arange(0)
        self._searched: Strengths = np.zeros((0, 0))

    def order_for(self, theta: NDArray[np.float64]) -> Order:
        strengths = interaction_strengths(theta)
        if len(theta) != len(self._order):
            self._order = np.arange(len(theta))
            self._searched = np.zeros_like(strengths)
        if np.abs(strengths - self._searched).sum() > 0.5 * self._searched.sum():
            self._searched = strengths
            found = short_order(strengths)
            if span(strengths, found) < 0.9 * span(strengths, self._order):
                self._order = found
        return self._order
