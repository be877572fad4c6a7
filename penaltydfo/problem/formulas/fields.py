"""An array whose entries have places, as `max(field, at=places)` states it. Workers import this."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import TINY, Array, Indices

_MOST_AXES = 3
CELLS = 4000  # of a layer: in a finer one, only the highest entry of each cell is kept
_THINNEST = 0.01  # of the longest axis: a shorter one may be in another unit
_THIN, _MOST_PLIES = 0.1, 3
_MIXER = np.array([1.0, math.sqrt(2), math.pi])  # so that one number tells places apart


class Layer(NamedTuple):
    """Entries that share no place: one load step, column, ply, or sign of an `abs`."""

    values: Array
    shares: Array  # of the way along each axis, so that they follow a shape that stretches
    extent: Array  # of the axes, as shares of the longest
    fineness: float = 1.0  # of its mesh, over that of these entries

    @property
    def points(self) -> Array:
        return self.shares * self.extent

    def only(self, entries: Indices) -> "Layer":
        return self._replace(values=self.values[entries], shares=self.shares[entries])


def located(values: Array, places: Array) -> Array:
    """A row of coordinates for each entry, in the order of `values.ravel()`.

    Raises ValueError with the reason if the two do not fit.
    """
    values, places = np.atleast_1d(values, places)
    if not np.isfinite(places).all():
        raise ValueError("a place in `at` is not a finite number")
    if places.ndim > 1:
        for rows in (places, np.moveaxis(places, 0, -1)):  # the latter is at=[x, y]
            if rows.shape[-1] <= _MOST_AXES and (found := _spread(rows, values)) is not None:
                return found
    if (found := _spread(places[..., None], values)) is not None:
        return found
    field, given = (" x ".join(map(str, each.shape)) for each in (values, places))
    raise ValueError(
        f"the field has {field} entries, but `at` has {given}. Each entry needs one place: a "
        f"number, or a row of up to {_MOST_AXES} coordinates"
    )


def _spread(rows: Array, values: Array) -> Array | None:
    """The columns of a table share the places of its rows, or the other way round."""
    *shape, axes = rows.shape
    if math.prod(shape) == values.size:
        return rows.reshape(-1, axes)
    if values.ndim == 2 and len(shape) == 1 and shape[0] in values.shape:
        rows = rows[:, None] if shape[0] == len(values) else rows
        return np.broadcast_to(rows, (*values.shape, axes)).reshape(-1, axes)
    return None


def in_order(count: int) -> Array:
    """The places of an array that has none."""
    return np.arange(count, dtype=float)[:, None]


def shares_of(places: Array) -> tuple[Array, Array]:
    """With the extent of the axes."""
    columns = np.ascontiguousarray(places.T)
    extent = np.ptp(columns, axis=1)
    shares = (columns - columns.min(axis=1)[:, None]) / (extent[:, None] + TINY)
    return shares.T, np.maximum(extent / (extent.max() + TINY), _THINNEST)


def steps_of(shares: Array) -> Indices:
    """Which load step each entry belongs to, where the places repeat.

    A node that is printed for each of its elements repeats more often than there are steps.
    """
    keys = shares @ _MIXER[: shares.shape[1]]
    if np.diff(np.sort(keys)).all():
        return np.zeros(len(keys), int)
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1.0))
    counts = np.diff(firsts, append=len(keys))
    usual = int(np.gcd.reduce(counts))
    if usual == 1:  # the steps print different parts, or a time is printed twice
        usual = int(np.quantile(counts, 0.9, method="lower"))
    ranks = np.arange(len(keys)) - np.repeat(firsts, counts)
    steps = np.empty(len(keys), int)
    steps[order] = ranks * usual // np.maximum(np.repeat(counts, counts), usual)
    return steps


def layers_of(pieces: Array, places: Array) -> list[Layer]:
    """`pieces` has a row of values for each smooth piece of the field."""
    shares, extent = shares_of(places)
    layers = []
    for own in _each(steps_of(shares) * _MOST_PLIES + _plies(shares, extent)):
        cells = _cells(within := shares[own], extent, CELLS)
        for values in pieces[:, own]:
            kept = _tops(values, cells)
            fineness = (len(kept) / len(values)) ** (1 / shares.shape[1])
            layers.append(Layer(values[kept], within[kept], extent, fineness))
    return layers


def _plies(shares: Array, extent: Array) -> Indices | int:
    """A plate has its entries at a few levels through its thickness."""
    if extent[thinnest := extent.argmin()] > _THIN:
        return 0
    levels = np.round(shares[:, thinnest] * 100).astype(int)
    is_used = np.bincount(levels) > 0
    return (np.cumsum(is_used) - 1)[levels] if is_used.sum() <= _MOST_PLIES else 0


def _each(groups: Indices) -> Sequence[Indices | slice]:
    if not groups.any():
        return [slice(None)]
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def cell_tops(layer: Layer, count: int) -> Indices:
    """The highest entry in each of about so many cells. The peak is among them."""
    return _tops(layer.values, _cells(layer.shares, layer.extent, count))


def _cells(shares: Array, extent: Array, count: int) -> Indices:
    """Each entry's. A few entries have one each."""
    if len(shares) <= count:
        return np.arange(len(shares))
    used = [axis for axis, column in enumerate(shares.T) if np.ptp(column) > 0]
    side = (extent[used].prod() / count) ** (1 / max(len(used), 1))
    cells = np.zeros(len(shares), int)
    for axis in used:
        across = math.ceil(extent[axis] / side)
        cells = cells * across + np.minimum((shares[:, axis] * across).astype(int), across - 1)
    return cells


def _tops(values: Array, cells: Indices) -> Indices:
    highest, tops = np.full(cells.max() + 1, -np.inf), np.full(cells.max() + 1, -1)
    np.maximum.at(highest, cells, values)
    leaders = np.flatnonzero(values == highest[cells])
    tops[cells[leaders]] = leaders
    return tops[tops >= 0]
