"""Where, within its tolerances, the model says that each mark of a design is highest."""

from functools import cache
from itertools import product

import numpy as np

from penaltydfo.jobs.built.model.atlas import Atlas
from penaltydfo.jobs.built.model.space import Anchors
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

_MOST_PAIRS, _MOST_CASES, _MOST_CLIMBS = 3000, 12, 150
_POOL = 64  # of each kind of part
_ROUNDS, _LEVEL = 40, 1e-6  # of a climb; and the gain, in a mark's units, at which it ends
_IDLE = 1e-3  # of what all the tolerances do
_SAME = 0.02  # of a tolerance


@cache
def pool(tolerances: int, each: int = _POOL) -> Array:
    """Offsets: the nominal part, corners, parts on faces and edges, and parts inside."""
    draws = np.random.default_rng(tolerances)
    corners = draws.choice([-1.0, 1.0], (each, tolerances))
    if 2**tolerances <= each:
        corners = np.array(list(product([-1.0, 1.0], repeat=tolerances)))
    faces, inside = (draws.uniform(-reach, reach, (each, tolerances)) for reach in (3, 1))
    return np.vstack([np.zeros(tolerances), corners, np.clip(faces, -1, 1), inside])


def nominal_parts(atlas: Atlas, marks: Indices) -> Anchors:
    """Of each mark, in each case in which it counts."""
    cases, places = np.nonzero(atlas.counts[:, marks])
    return Anchors(marks[places], cases, np.zeros((len(cases), len(atlas.space.toleranced))))


def worst_parts(atlas: Atlas, x: Array, marks: Indices, hints: Anchors | None) -> Anchors:
    """The summits of each mark in each case. The slopes point to one start. The cases that come
    highest also start from their worst parts in a pool, and from the hints.
    """
    starts = nominal_parts(atlas, marks)
    starts = starts.among(highest(atlas, starts, atlas.means(x, starts), _MOST_PAIRS))
    starts = starts._replace(offsets=np.where(_slopes(atlas, x, starts) < 0, -1.0, 1.0))
    ranked = starts.cases[highest(atlas, starts, atlas.means(x, starts), starts.size)]
    cases = list(dict.fromkeys(ranked.tolist()))[:_MOST_CASES]
    found = [starts, *(_from_the_pool(atlas, x, marks, case) for case in cases)]
    starts = distinct(
        Anchors.joined([hints.among(np.isin(hints.marks, marks)), *found] if hints else found)
    )
    order = highest(atlas, starts, atlas.means(x, starts), starts.size)
    summits = climb(atlas, x, starts.among(order[:_MOST_CLIMBS]))
    return distinct(Anchors.joined([summits, starts.among(order[_MOST_CLIMBS:])]))


def highest(atlas: Atlas, at: Anchors, heights: Array, most: int) -> Indices:
    """Each side's worst comes first, and then those that come nearest to it or to their limit."""
    sides = np.unique(atlas.sides, return_inverse=True)[1][at.marks]
    tops = np.full(len(atlas.sides), -np.inf)
    np.maximum.at(tops, sides, heights)
    bars = np.where(atlas.is_aim[at.marks], tops[sides], np.maximum(tops[sides], 0.0))
    is_top = np.zeros(at.size, bool)
    order = np.argsort(-heights, kind="stable")
    is_top[order[np.unique(sides[order], return_index=True)[1]]] = True
    return np.lexsort(((bars - heights) / atlas.units[at.marks], ~is_top))[:most]


def is_inside(at: Anchors) -> Mask:
    """Whether some tolerance is neither at an end nor in its middle."""
    return np.asarray((~np.isin(at.offsets, (-1, 0, 1))).any(axis=1))


def plainest(atlas: Atlas, x: Array, at: Anchors) -> Anchors:
    """A tolerance that does next to nothing stays in its middle."""
    uses = np.abs(_slopes(atlas, x, at) * at.offsets)
    is_idle = uses <= _IDLE * uses.sum(axis=1, keepdims=True) + _LEVEL * atlas.units[at.marks, None]
    plain = at._replace(offsets=np.where(is_idle, 0.0, at.offsets))
    heights, nominal = atlas.means(x, at), atlas.means(x, at._replace(offsets=0 * at.offsets))
    allowed = _IDLE * (heights - nominal) + _LEVEL * atlas.units[at.marks]
    is_as_high = atlas.means(x, plain) >= heights - allowed
    return at._replace(offsets=np.where(is_as_high[:, None], plain.offsets, at.offsets))


def distinct(at: Anchors) -> Anchors:
    keys = np.column_stack([at.marks, at.cases, np.round(at.offsets / _SAME)])
    return at.among(np.sort(np.unique(keys, axis=0, return_index=True)[1]))


def climb(atlas: Atlas, designs: Array, starts: Anchors) -> Anchors:
    """Projected gradients with the step lengths of Barzilai and Borwein, for all starts at once."""
    designs = np.broadcast_to(designs, (starts.size, designs.shape[-1]))
    offsets, heights = starts.offsets.copy(), atlas.means(designs, starts)
    slopes, level = _slopes(atlas, designs, starts), _LEVEL * atlas.units[starts.marks]
    lengths = 0.5 / (np.abs(slopes).max(axis=1, initial=0.0) + level)
    for _ in range(_ROUNDS):
        left = (np.abs(slopes) - slopes * offsets).sum(axis=1)  # at most, if it is concave
        trials = np.clip(offsets + lengths[:, None] * slopes, -1, 1)
        promise = ((trials - offsets) * slopes).sum(axis=1)
        if not len(moving := np.flatnonzero((left > level) & (promise > level / 1e3))):
            break
        there = starts._replace(offsets=trials).among(moving)
        new, new_slopes = (
            atlas.means(designs[moving], there),
            _slopes(atlas, designs[moving], there),
        )
        steps, is_better = there.offsets - offsets[moving], new > heights[moving]
        bends = (steps * (slopes[moving] - new_slopes)).sum(axis=1)
        longest = lengths[moving] * np.where(is_better, 100.0, 0.5)
        lengths[moving] = np.minimum((steps**2).sum(axis=1) / np.maximum(bends, TINY), longest)
        better = moving[is_better]
        offsets[better], heights[better] = there.offsets[is_better], new[is_better]
        slopes[better] = new_slopes[is_better]
    return starts._replace(offsets=offsets)


def _slopes(atlas: Atlas, designs: Array, at: Anchors) -> Array:
    return atlas.space.along_offsets(atlas.slopes(designs, at), designs)


def _from_the_pool(atlas: Atlas, x: Array, marks: Indices, case: int) -> Anchors:
    """Each mark's worst part, and its worst on the other side."""
    offsets, marks = pool(len(atlas.space.toleranced)), marks[atlas.counts[case, marks]]
    table = atlas.table(atlas.space.points(x, case, offsets), marks)
    first = table.argmax(axis=0)
    second = np.where(offsets @ offsets[first].T < 0, table, -np.inf).argmax(axis=0)
    return Anchors(
        np.tile(marks, 2), np.full(2 * len(marks), case), offsets[np.append(first, second)]
    )
