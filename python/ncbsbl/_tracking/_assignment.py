"""Optimal assignment. SciPy has it, but NumPy is the only dependency."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

Indices = NDArray[np.intp]


def best_pairs(gain: Floats) -> tuple[Indices, Indices]:
    """The rows and columns, each used once at most, whose positive gains have the largest sum."""
    wanted = gain > 0
    rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
    if not rows.size:
        return rows, columns
    favourites = gain[:, columns].argmax(axis=0)
    if len(set(favourites.tolist())) == len(columns):  # Nothing is contested.
        return favourites, columns
    cost = -np.maximum(gain[np.ix_(rows, columns)], 0)
    if len(rows) <= len(columns):
        columns = columns[_cheapest_columns(cost)]
    else:
        rows = rows[_cheapest_columns(cost.T)]
    kept = wanted[rows, columns]
    return rows[kept], columns[kept]


def _cheapest_columns(cost: Floats) -> Indices:
    """A column for each row, by shortest augmenting paths. There are at least as many columns."""
    rows, columns = cost.shape
    row_price, column_price = np.zeros(rows), np.zeros(columns)
    row_of, column_of = np.full(columns, -1), np.full(rows, -1)
    for start in range(rows):
        distance, came_from = np.full(columns, np.inf), np.zeros(columns, np.intp)
        reached = np.zeros(columns, bool)
        row, length = start, 0.0
        while row >= 0:  # Dijkstra's search, until a column is free.
            through = length + cost[row] - row_price[row] - column_price
            shorter = (through < distance) & ~reached
            distance[shorter], came_from[shorter] = through[shorter], row
            column = np.where(reached, np.inf, distance).argmin()
            reached[column], length, row = True, distance[column], row_of[column]
        row_price[start] += length
        taken = reached & (row_of >= 0)
        row_price[row_of[taken]] += length - distance[taken]
        column_price[reached] -= length - distance[reached]
        while row != start:
            row = row_of[column] = came_from[column]
            column, column_of[row] = column_of[row], column
    return column_of
