"""The runs as points of the space, and which of them a model around one design learns."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.built.model.space import Space
from penaltydfo.jobs.scenarios.yardstick import Yardstick
from penaltydfo.solver import tuning
from penaltydfo.support.arrays import DEPENDENT, TINY, Array, Indices

_SAME = 1e-7  # scaled: two such runs are one
_NEAR = 0.1  # scaled: such runs are not forgotten, or they would be asked for again
_CROWDED = 0.1  # of the narrowest tolerance: runs this close leave room for others first
_OF_ONE_DESIGN = 12  # cases, and two more for each of their coordinates


class Logbook:
    def __init__(self, space: Space, yardstick: Yardstick, x: Array) -> None:
        """It keeps the runs that have the names and the other constants of x."""
        self.space, self._yardstick, self._x = space, yardstick, x
        self.points, self.cases = np.zeros((0, space.size)), np.zeros(0, int)
        self.values = np.zeros((0, len(yardstick.rows)))  # −∞ where a mark does not count
        self.records: list[Record] = []
        self._seen: set[bytes] = set()

    @property
    def size(self) -> int:
        return len(self.points)

    def add(self, records: Sequence[Record]) -> tuple[Array, Array]:
        """Gives the new points, and their marks."""
        before, new = self.size, []
        for each in records:
            if each.values is not None and each.x.tobytes() not in self._seen:
                self._seen.add(each.x.tobytes())
                if (case := self.space.case_of(each.x, self._x)) is not None:
                    new.append(
                        (each.x, case, self._yardstick.of_run(each.x, case, each.answer.outputs))
                    )
                    self.records.append(each)
        self.extend(new)
        return self.points[before:], self.values[before:]

    def extend(self, runs: Sequence[tuple[Array, int, Array]]) -> None:
        """Each is a run's x, its case and its marks."""
        self.points = np.vstack([self.points, *(self.space.point_of(*each[:2]) for each in runs)])
        self.cases = np.append(self.cases, [case for _, case, _ in runs]).astype(int)
        self.values = np.vstack([self.values, *(marks for *_, marks in runs)])

    def sample(self, columns: Indices, x: Array, scale: Array) -> tuple[Array, Array]:
        """Points and values, the nearest first. They span all that the runs do."""
        order, distances = self.nearest_first(x, scale), self._distances(x, scale)
        order = order[np.isfinite(self.values[np.ix_(order, columns)]).all(axis=1)]
        steps, most = (
            (self.points[order] - self.points[order[0]]) / scale,
            capacity(self.space.size),
        )
        most = max(most, min(int((distances[order] <= _NEAR).sum()), tuning.MOST_NEARBY_RUNS))
        is_spare = np.zeros(len(order), bool)
        closest = _SAME
        if len(order) > most:
            reach = self.space.reach(x) / scale[: len(self.space.entries)]
            closest = _CROWDED * min(reach[reach > 0].min(initial=1.0), 0.02)
            is_spare = self._in_too_many_cases(order, columns)
        chosen: list[int] = []
        for place in np.argsort(is_spare, kind="stable").tolist():
            if len(chosen) == most:
                break
            if np.abs(steps[chosen] - steps[place]).max(axis=1).min(initial=np.inf) > closest:
                chosen.append(place)
        if len(order) > most:
            firsts = np.sort(np.unique(self.cases[order], return_index=True)[1])[: most // 4]
            chosen += firsts.tolist() + spanning(steps - steps[chosen[0]], chosen)
        kept = order[list(dict.fromkeys(chosen))]
        return self.points[kept], self.values[np.ix_(kept, columns)]

    def nearest_first(self, x: Array, scale: Array) -> Indices:
        """To the parts of this design. Among those, the latest come first."""
        return np.lexsort((-np.arange(self.size), self._distances(x, scale).round(3)))

    def _distances(self, x: Array, scale: Array) -> Array:
        entries = self.space.entries
        beyond = np.abs(self.points[:, : len(entries)] - x[entries]) - self.space.reach(x)
        return np.asarray(np.linalg.norm(np.maximum(beyond, 0.0) / scale[: len(entries)], axis=1))

    def _in_too_many_cases(self, order: Indices, columns: Indices) -> Array:
        """One design in a thousand cases must not crowd out the rest. Its worst ones stay."""
        parts = np.unique(
            self.points[order, : len(self.space.entries)], axis=0, return_inverse=True
        )[1]
        values = self.values[np.ix_(order, columns)]
        heights = ((values - values.max(axis=0)) / (np.ptp(values, axis=0) + TINY)).max(axis=1)
        ranked = np.lexsort((-heights, parts := parts.ravel()))
        ranks = np.empty(len(order), int)
        ranks[ranked] = np.arange(len(order)) - np.searchsorted(parts[ranked], parts[ranked])
        return ranks >= _OF_ONE_DESIGN + 2 * self.space.cases.shape[1]


def capacity(coordinates: int) -> int:
    return min(each * coordinates + spare for each, spare in tuning.RUNS_AS_BUILT)


def spanning(steps: Array, given: Sequence[int]) -> list[int]:
    """The first of the steps that add a direction to those that are given."""
    _, sizes, axes = np.linalg.svd(steps[list(given)], full_matrices=False)
    axes = axes[sizes > 100 * DEPENDENT]
    left, found = steps - steps @ axes.T @ axes, []
    while (is_new := np.linalg.norm(left, axis=1) > 100 * DEPENDENT).any():
        found.append(place := int(is_new.argmax()))
        axis = left[place] / np.linalg.norm(left[place])
        left = left - np.outer(left @ axis, axis)
    return found


def formula_runs(real: Logbook, known: Yardstick, x: Array, scale: Array) -> Logbook:
    """What needs no run, around this design and where the nearest real runs lie."""
    space, draws = real.space, np.random.default_rng(0)
    book, count = Logbook(space, known, x), 2 * capacity(space.size) // 3
    if not known.rows:
        return book
    nearest = real.nearest_first(x, scale)[: count // 2][::-1]
    lengths = tuning.NEARBY * draws.uniform(size=(count, 1)) ** 2
    lower, upper = known.problem.variables.lower, known.problem.variables.upper
    designs = np.tile(x, (count, 1))
    designs[:, space.entries] += (
        lengths * scale[: len(space.entries)] * draws.uniform(-1, 1, (count, len(space.entries)))
    )
    offsets = np.clip(draws.uniform(-1.5, 1.5, (count, len(space.toleranced))), -1, 1)
    # Each limit's own cases get their share.
    kinds = np.unique(known.counts, axis=1).T
    cases = np.array([draws.choice(np.flatnonzero(kinds[i % len(kinds)])) for i in range(count)])
    designs[-len(kinds) :], offsets[-len(kinds) :] = x, 0.0
    points = np.vstack(
        [real.points[nearest], space.points(np.clip(designs, lower, upper), cases, offsets)]
    )
    runs = [
        (space.run_at(point, case, x), case)
        for point, case in zip(points, np.append(real.cases[nearest], cases).tolist(), strict=True)
    ]
    book.extend([(run, case, known.of_run(run, case, {})) for run, case in runs])
    return book
