"""A yield as rows of the subproblem: quantiles over a lot of parts. See docs/as-built.md."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from penaltydfo.jobs.built.model.atlas import Atlas
from penaltydfo.jobs.built.model.lots import Lot, Scatter, resampled
from penaltydfo.jobs.built.model.space import Anchors
from penaltydfo.jobs.built.model.worst_parts import highest, nominal_parts
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

_PILOT, _FEW = 256, 192  # parts that tell which limits matter; and that a subproblem works with
_MOST_PAIRS, _MOST_PILOTED, _MOST_CENTRES = 48, 24, 8
_FAR = 2.0  # spreads from its limit, at the worst part of the pilot: such a mark loses none
_RIGID = 1e-4  # of a mark's unit: with less spread, all parts are as the nominal one
_SHARP, _SMOOTH = 0.03, 0.4  # the width of a quantile, in the logarithm of the share that fails
_BLOCK = 512  # parts at a time, which stay in the cache
_MOST_OWN_ROWS, _FAINT = 6, 0.01  # and the least weight of a part, beside the largest
_RANGE = 1.3  # the factor in the loss, over which a slope is taken
_GUARD = 0.7  # of a mark's own quantile


class Joint:
    """The yield as rows. Each is a quantile of the worst mark of a part, in its spreads, among some
    of the `pairs` of a mark and a case. The last has all of them, and so is the yield's own. It
    nearly kinks where they trade places, so the worst pairs also get a row each.
    """

    def __init__(
        self, atlas: Atlas, scatter: Scatter, x: Array, marks: Indices, size: int, lot: Lot | None
    ) -> None:
        self.atlas, self.scatter, self.x = atlas, scatter, x
        self.pairs, self.spreads, self._guards = self._pilot(nominal_parts(atlas, marks))
        self.lot = lot or scatter.lot(size, *self._ways_to_fail())
        self.table = self.table_at(x[None], self.lot.offsets)[0]
        self._working = self._put_the_leaders_first()
        self._own = min(self._working, _MOST_OWN_ROWS) * (self._working > 1)
        self._latest = b"", self.table
        self.rows = self.quantiles(scatter.loss)

    @property
    def units(self) -> Array:
        """What a step of one scale does to each row."""
        units = self.atlas.units[self.pairs.marks] / self.spreads
        return np.append(units[: self._own], np.median(units[:_MOST_OWN_ROWS]))

    def guards(self, at: Anchors) -> Array:
        """How far each nominal value must keep from its limit at the least."""
        return np.array(
            [self._guards.get(pair, 0.0) for pair in zip(at.marks, at.cases, strict=True)]
        )

    def spreads_of(self, at: Anchors) -> Array:
        is_same = (at.marks[:, None] == self.pairs.marks) & (at.cases[:, None] == self.pairs.cases)
        return self.spreads[is_same.argmax(axis=1)]

    def quantiles(self, loss: float) -> Array:
        heights = self._by_row(self.table / self.spreads)
        return np.asarray(
            (heights * _around_the_quantile(heights, self.lot.weights, loss, _SHARP)).sum(axis=-1)
        )

    def rise_per_yield(self) -> float:
        """Of its own row."""
        loss = self.scatter.loss
        rise = self.quantiles(loss / _RANGE)[-1] - self.quantiles(loss * _RANGE)[-1]
        return float(rise / (loss * (_RANGE - 1 / _RANGE)))

    def values(self, designs: Array) -> Array:
        """On a few of the parts, which are made to agree with the lot at x."""
        return self._correction + self._of_the_few(designs)

    def leaders(self, design: Array, rows: Indices | None = None) -> tuple[Anchors, Array]:
        """Each row has the gradient of a weighted sum of these anchors. The weights are by row."""
        few, table = self._few, self._heights(design[None])[0]
        shares = _around_the_quantile(self._by_row(table), few.weights, self.scatter.loss, _SMOOTH)
        owners = np.vstack([np.indices((self._own, len(table)))[0], table.argmax(axis=1)])
        counts = shares > _FAINT * shares.max(axis=1, keepdims=True)
        counts &= np.isin(np.arange(len(shares)), rows)[:, None] if rows is not None else True
        row, part = np.nonzero(counts)
        (parts, pairs), places = np.unique([part, owners[counts]], axis=1, return_inverse=True)
        weights = np.zeros((len(shares), len(parts)))
        weights[row, places.ravel()] = shares[counts] / self.spreads[owners[counts]]
        return self.pairs.among(pairs)._replace(offsets=few.offsets[parts]), weights

    def table_at(self, designs: Array, offsets: Array, of_deviations: bool = False) -> Array:
        """By design, part and pair."""
        return _table(self.atlas, self.pairs, designs, offsets, of_deviations)

    def _by_row(self, heights: Array) -> Array:
        """From parts and pairs, to rows and parts."""
        own = heights[..., : self._own].swapaxes(-1, -2)
        return np.concatenate([own, heights.max(axis=-1, initial=-1e3)[..., None, :]], axis=-2)

    def _of_the_few(self, designs: Array) -> Array:
        heights = self._by_row(self._heights(designs))
        shares = _around_the_quantile(heights, self._few.weights, self.scatter.loss, _SMOOTH)
        return np.asarray((heights * shares).sum(axis=-1))

    def _heights(self, designs: Array) -> Array:
        if self._latest[0] != designs.tobytes():
            pairs = self.pairs.among(slice(self._working))
            table = _table(self.atlas, pairs, designs, self._few.offsets, False)
            self._latest = designs.tobytes(), table / self.spreads[: pairs.size]
        return self._latest[1]

    @cached_property
    def _correction(self) -> Array:
        return self.rows - self._of_the_few(self.x[None])[0]

    @cached_property
    def _few(self) -> Lot:
        """Most lie in the rows' tails. Some lie anywhere, since a step may bring other tails in."""
        table, weights = self.table / self.spreads, self.lot.weights
        heights = self._by_row(table)
        order = np.argsort(-heights, axis=1)
        reached = np.empty(heights.shape)
        np.put_along_axis(
            reached, order, np.cumsum(weights[order], axis=1) / self.scatter.loss, axis=1
        )
        tails = weights / np.maximum(reached, 1.0) ** 2
        shares = np.append(np.exp(self.rows[:-1] - self.rows[-1]), 1.0)
        chances = 0.8 * (shares / shares.sum()) @ (
            tails / tails.sum(axis=1, keepdims=True)
        ) + 0.2 / len(weights)
        ranked = np.lexsort((heights[-1], table.argmax(axis=1)))
        chosen = ranked[resampled(chances[ranked], _FEW)]
        return Lot(self.lot.offsets[chosen], weights[chosen] / (_FEW * chances[chosen]))

    def _put_the_leaders_first(self) -> int:
        """Gives their count. A subproblem leaves out a case in which no part is at its worst."""
        heights, leads = self.table / self.spreads, np.zeros(self.pairs.size, bool)
        for mark in set(self.pairs.marks.tolist()):
            own = np.flatnonzero(self.pairs.marks == mark)
            tail = _around_the_quantile(
                heights[:, own].max(axis=1), self.lot.weights, self.scatter.loss, _SMOOTH
            )
            leads[own] = np.bincount(
                self.table[:, own].argmax(axis=1), tail, len(own)
            ) > _FAINT / len(own)
        order = np.argsort(~leads, kind="stable")
        self.pairs, self.spreads, self.table = (
            self.pairs.among(order),
            self.spreads[order],
            self.table[:, order],
        )
        return int(leads.sum())

    def _ways_to_fail(self) -> tuple[Array, Array]:
        """The slopes in z of the worst pairs, each at its likeliest failing part and at the
        likeliest on the other side; and the shares of the loss that those stand for.
        """
        scatter, pairs = self.scatter, self.pairs.among(slice(_MOST_CENTRES))
        z = scatter.widening * scatter.normal(_PILOT)
        table = _table(self.atlas, pairs, self.x[None], scatter.offsets(z), False)[0]
        table /= self.spreads[: pairs.size]
        weights = np.exp(-(z * z).sum(axis=1) * (1 - scatter.widening**-2) / 2)
        weights, heights = weights / weights.sum(), table.max(axis=1, initial=-1e3)
        level = heights @ _around_the_quantile(heights, weights, max(scatter.loss, 0.02), _SMOOTH)
        chances = weights[:, None] * ndtr((table - level) / _SMOOTH)
        first = chances.argmax(axis=0)
        is_opposite = z @ z[first].T < 0
        parts = np.append(first, (chances * is_opposite).argmax(axis=0))
        at = pairs.among(np.tile(np.arange(pairs.size), 2))._replace(
            offsets=scatter.offsets(z[parts])
        )
        slopes = self.atlas.space.along_offsets(self.atlas.slopes(self.x, at), self.x)
        shares = np.append(
            (chances * ~is_opposite).sum(axis=0), (chances * is_opposite).sum(axis=0)
        )
        return slopes * scatter.stretch(z[parts]), np.sqrt(shares) + TINY

    def _pilot(self, every: Anchors) -> tuple[Anchors, Array, dict[tuple[int, int], float]]:
        atlas, x, scatter = self.atlas, self.x, self.scatter
        nominal = atlas.means(x, every)
        slopes = atlas.space.along_offsets(atlas.slopes(x, every), x)
        slopes *= scatter.stretch(np.zeros(scatter.count))
        rises = scatter.index * np.linalg.norm(slopes, axis=1)
        order = highest(atlas, every, nominal + rises, every.size)
        cases = list(dict.fromkeys(every.cases[order].tolist()))[:_MOST_PILOTED]
        order = order[np.isin(every.cases[order], cases)]
        pairs, nominal = every.among(order), nominal[order]
        plain = _table(atlas, pairs, x[None], scatter.plain(_PILOT), False)[0]
        wide, doubts = (
            _table(atlas, pairs, x[None], scatter.wide(_PILOT), d)[0] for d in (False, True)
        )
        spreads, rises = (
            plain.std(axis=0),
            np.quantile(plain, min(1 - scatter.loss, 0.99), axis=0) - nominal,
        )
        is_rigid = spreads < _RIGID * atlas.units[pairs.marks]
        guards = np.where(is_rigid, wide.max(axis=0) - nominal, _GUARD * np.maximum(rises, 0.0))
        heights = np.where(is_rigid, -np.inf, (nominal + rises) / (spreads + TINY))
        tops = (wide + _FAR * doubts).max(axis=0) / (spreads + TINY)
        matters: Mask = ~is_rigid & ((tops > -_FAR) | (heights >= heights.max()))
        kept = np.argsort(np.where(matters, -heights, np.inf), kind="stable")[
            : min(matters.sum(), _MOST_PAIRS)
        ]
        for mark in set(pairs.marks.tolist()):  # so that a part's worst case is the same in spreads
            spreads[pairs.marks == mark] = spreads[pairs.marks == mark][0]
        keys = zip(pairs.marks.tolist(), pairs.cases.tolist(), strict=True)
        return pairs.among(kept), spreads[kept], dict(zip(keys, guards.tolist(), strict=True))


def _table(
    atlas: Atlas, pairs: Anchors, designs: Array, offsets: Array, of_deviations: bool
) -> Array:
    found, read = (
        np.empty((len(designs), len(offsets), pairs.size)),
        atlas.deviation_table if of_deviations else atlas.table,
    )
    for case in set(pairs.cases.tolist()):
        own = pairs.cases == case
        for place, design in enumerate(designs):
            points = atlas.space.points(design, case, offsets)
            for first in range(0, len(points), _BLOCK):
                block = slice(first, first + _BLOCK)
                found[place, block][:, own] = read(points[block], pairs.marks[own])
    return found


def _around_the_quantile(heights: Array, weights: Array, loss: float, width: float) -> Array:
    """The share of each part in an average of order statistics, along the last axis."""
    order = np.argsort(-heights, axis=-1, kind="stable")
    reached = ndtr(np.log(np.cumsum(weights[order], axis=-1) / loss + TINY) / width)
    shares = np.empty(heights.shape)
    np.put_along_axis(shares, order, np.diff(reached, prepend=0.0) / reached[..., -1:], axis=-1)
    return shares
