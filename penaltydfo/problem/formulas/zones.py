"""The zones of a field. The peak of each is a piece, and the largest piece is the field's peak."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.problem.formulas.fields import Layer
from penaltydfo.problem.formulas.relief import Relief
from penaltydfo.support.arrays import Array, Indices


class Centres(NamedTuple):
    """Of one layer's zones, as shares of its axes. An entry belongs to the nearest."""

    shares: Array
    hot: int  # so many of them lie on hot spots, and the rest fill the room between

    def peaks(self, layer: Layer) -> Array:
        """A zone that a coarse mesh leaves empty takes the entry nearest to it."""
        values, count = layer.values, len(self.shares)
        if self.shares.shape[1] != layer.shares.shape[1]:
            return np.full(count, values.max())
        apart = distances(layer, self.shares)
        highest = tops(values, apart)
        found = values[np.where(highest < 0, apart.argmin(axis=0), highest)]
        if count > self.hot:
            np.maximum.at(found, *self._on_borders(layer, apart))
        return found

    def _on_borders(self, layer: Layer, apart: Array) -> tuple[Indices, Array]:
        """A zone on a flank peaks at its border, where the nearest entry would jump with the mesh.
        So the field is interpolated there. That never exceeds the entries on either side.
        """
        zone, edges = apart.argmin(axis=1), Relief(layer).edges
        edges = edges[:, (zone[edges[0]] != zone[edges[1]]) & (zone[edges].max(axis=0) >= self.hot)]
        own, other = zone[edges]
        here, there = (apart[end, own] - apart[end, other] for end in edges)
        ends = layer.values[edges]
        between = ends[0] + (ends[1] - ends[0]) * here / (here - there)
        return own, np.fmin(between, ends.max(axis=0, initial=-np.inf))


class Zones(NamedTuple):
    """With no layers, the peak is one piece."""

    layers: Sequence[Centres]
    scatter: float | None  # the least, as a share of the peak, if the mesh changes

    @property
    def is_remeshed(self) -> bool:
        return self.scatter is not None

    def peaks(self, layers: Sequence[Layer]) -> Array:
        """A run with more or fewer layers than the others still gives the same count."""
        last = len(layers) - 1
        found = [own.peaks(layers[min(i, last)]) for i, own in enumerate(self.layers)]
        for layer in layers[len(self.layers) :]:
            found[-1] = np.maximum(found[-1], self.layers[-1].peaks(layer))
        return np.concatenate(found)


def distances(layer: Layer, centres: Array) -> Array:
    """Squared, with a row for each entry."""
    offsets = layer.points[:, None] - centres * layer.extent
    return np.asarray(np.einsum("ijk,ijk->ij", offsets, offsets))


def tops(values: Array, apart: Array) -> Indices:
    """The highest entry of each zone; −1 if it has none."""
    found, order = np.full(apart.shape[1], -1), np.argsort(values, kind="stable")
    found[apart.argmin(axis=1)[order]] = order
    return found
