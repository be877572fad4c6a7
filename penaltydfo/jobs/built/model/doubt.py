"""The posterior doubt in a weighted sum of anchors, and which runs would lessen it most."""

from typing import NamedTuple

import numpy as np

from penaltydfo.jobs.built.model.atlas import Atlas
from penaltydfo.jobs.built.model.lots import resampled
from penaltydfo.jobs.built.model.space import Anchors
from penaltydfo.support.arrays import TINY, Array, Indices


class Weighted(NamedTuple):
    """Marks err independently."""

    at: Anchors
    weights: Array

    @classmethod
    def joined(cls, *parts: "Weighted") -> "Weighted":
        every = cls(Anchors.joined(e.at for e in parts), np.concatenate([e.weights for e in parts]))
        return cls(every.at.among(every.weights != 0), every.weights[every.weights != 0])

    def thinned(self, sizes: Array, most: int) -> "Weighted":
        """Each anchor counts by its weight times its size."""
        if self.at.size <= most:
            return self
        order = np.lexsort((self.at.cases, self.at.marks))
        chances = (self.weights * sizes)[order]
        chosen, counts = np.unique(order[resampled(chances, most)], return_counts=True)
        return Weighted(self.at.among(chosen), counts * chances.sum() / most / sizes[chosen])

    def deviations(self, atlas: Atlas, designs: Array, origin: Array | None = None) -> Array:
        """Of its value at each design, or of its change from the origin."""
        points = np.array([atlas.points(each, self.at) for each in designs])
        marks, weights = self.at.marks, self.weights
        if origin is not None:
            start = np.broadcast_to(atlas.points(origin, self.at), points.shape)
            points, marks = np.concatenate([points, start], axis=1), np.tile(marks, 2)
            weights = np.append(weights, -weights)
        variances = np.zeros(len(designs))
        for mark in set(marks.tolist()):
            own = marks == mark
            variances += atlas.covariances(points[:, own], mark) @ weights[own] @ weights[own]
        return np.sqrt(np.maximum(variances, 0.0))

    def noise(self, atlas: Atlas) -> float:
        """The deviation of its value, if that were made of single runs."""
        by_mark = np.bincount(self.at.marks, self.weights, len(atlas.noise))
        return float(np.linalg.norm(by_mark * atlas.noise))

    def most_telling(
        self, atlas: Atlas, design: Array, origin: Array | None, count: int
    ) -> Indices:
        """The places of the anchors whose runs at this design would take most of its variance."""
        points, marks, weights = atlas.points(design, self.at), self.at.marks, self.weights
        if origin is not None:
            points = np.vstack([points, atlas.points(origin, self.at)])
            marks, weights = np.tile(marks, 2), np.append(weights, -weights)
        tables = {mark: atlas.covariances(points, mark) for mark in sorted(set(marks.tolist()))}
        chosen: list[int] = []
        for _ in range(min(count, self.at.size)):
            gains, variances = np.zeros(len(points)), {}
            for mark, table in tables.items():
                variances[mark] = np.abs(table.diagonal()) + atlas.noise[mark] ** 2 + TINY
                gains += (
                    atlas.counts[np.resize(self.at.cases, len(points)), mark]
                    * (table @ (weights * (marks == mark))) ** 2
                    / variances[mark]
                )
            gains[chosen] = -1.0
            chosen.append(best := int(gains[: self.at.size].argmax()))
            tables = {
                m: t - np.outer(t[best], t[best]) / variances[m][best] for m, t in tables.items()
            }
        return np.array(chosen, int)
