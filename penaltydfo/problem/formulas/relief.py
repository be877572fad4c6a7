"""The shape of one layer of a field: which entries are neighbours, and which are hot spots."""

from functools import cached_property

import numpy as np

from penaltydfo.problem.formulas.fields import Layer
from penaltydfo.support.arrays import TINY, Array, Indices

_CANDIDATES = 12  # the nearest entries, among which an entry's neighbours are sought
_BUMP, _PROMINENT = 4.0, 13.0  # prominences, over the roughness
_FEWEST_BUMPS = 4
_FAINT = 1e-3  # of the layer's range: a lesser prominence may be rounding
_MOST_SPOTS = 100


class Relief:
    def __init__(self, layer: Layer) -> None:
        self.layer = layer

    @cached_property
    def edges(self) -> Indices:
        """Two rows of entries, with each pair both ways. Two entries are neighbours if no other
        lies in the ball between them (Gabriel's graph).
        """
        from scipy.spatial import KDTree  # workers start without SciPy

        points = self.layer.points
        if points.shape[1] == 1 or len(points) < 3:
            order = np.argsort(points[:, 0])
            return np.array([np.r_[order[:-1], order[1:]], np.r_[order[1:], order[:-1]]])
        _, nearest = KDTree(points).query(points, range(2, min(_CANDIDATES + 2, len(points) + 1)))
        offsets = points[nearest] - points[:, None]
        products = offsets @ offsets.swapaxes(1, 2)
        squares = np.diagonal(products, axis1=1, axis2=2)
        first, which = np.nonzero((products <= squares[:, None, :] * (1 + 1e-9)).all(axis=2))
        second = nearest[first, which]
        return np.array([np.r_[first, second], np.r_[second, first]])

    @cached_property
    def lengths(self) -> Array:
        """Of the edges."""
        return np.linalg.norm(np.subtract(*self.layer.points[self.edges]), axis=1)

    @cached_property
    def roughness(self) -> float:
        """How far an entry usually lies from what its neighbours make of it."""
        values, (here, there), weights = self.layer.values, self.edges, 1 / (self.lengths + 1e-12)
        misses = np.bincount(here, weights * (values[there] - values[here]), len(values))
        return float(np.median(np.abs(misses) / (np.bincount(here, weights, len(values)) + TINY)))

    @cached_property
    def jaggedness(self) -> float:
        """The roughness, if it is the mesh's own: then most peaks are mere bumps."""
        heights = self._prominences[self._prominences > 0]
        bumps = np.count_nonzero(heights < _BUMP * self.roughness)
        return self.roughness * bool(bumps > max(len(heights) / 2, _FEWEST_BUMPS))

    @cached_property
    def hot(self) -> Indices:
        """The hot spots, the most prominent first. The layer's peak is always one."""
        heights, least = self._prominences, _FAINT * np.ptp(self.layer.values)
        order = np.argsort(-heights, kind="stable")[:_MOST_SPOTS]
        return order[heights[order] > max(_PROMINENT * self.jaggedness, least)]

    @property
    def spots(self) -> Layer:
        return self.layer.only(self.hot)

    @cached_property
    def _prominences(self) -> Array:
        """How far one must descend from each entry to reach a higher one; zero on a flank."""
        values, (here, there) = self.layer.values, self.edges
        ranks, summit = np.argsort(np.argsort(values, kind="stable")), np.arange(len(values))
        is_uphill = ranks[there] > ranks[here]
        summit[here[is_uphill]] = there[is_uphill]
        while (summit[summit] != summit).any():
            summit = summit[summit]

        found = np.where(summit == np.arange(len(values)), values - values.min(), 0.0)
        passes = self.edges[:, summit[here] < summit[there]]
        levels = values[passes].min(axis=0)
        order = np.argsort(-levels)
        joined: dict[int, int] = {}  # a summit, and a higher one that a pass has joined it to
        for ends, level in zip(summit[passes].T[order].tolist(), levels[order], strict=True):
            lower, higher = sorted((_root(joined, end) for end in ends), key=ranks.__getitem__)
            if lower != higher:
                joined[lower], found[lower] = higher, values[lower] - level
        found[values.argmax()] = np.inf
        return found


def _root(joined: dict[int, int], summit: int) -> int:
    while summit in joined:
        summit = joined[summit]
    return summit
