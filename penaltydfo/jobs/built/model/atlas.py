"""The one posterior of every limit and objective, over designs, parts and cases at once."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.built.model.logbook import Logbook, formula_runs
from penaltydfo.jobs.built.model.space import Anchors, Space
from penaltydfo.jobs.scenarios.yardstick import Yardstick
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.layout import Layout
from penaltydfo.solver import tuning
from penaltydfo.solver.models.process.selection import Observed, Shape
from penaltydfo.solver.models.process.surface import Surface
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

_MOST_MARKS = 150  # of a field, only the entries that come highest are modelled
_MOST_SURFACES = 12
_RETHINK = 1.15  # times the runs, after which the likelihood picks a shape anew
_LEAST_SHARE = 1e-3  # of a positive coordinate, so that a far tail has a logarithm


class Atlas:
    """For one choice of names. Marks are those of `Yardstick`: the simulated ones, and then those
    that need no run, which are modelled on as many values as it takes.
    """

    def __init__(self, problem: WorstCase, x: Array, nominal: Mapping[int, Outputs]) -> None:
        self.space, self._x = Space(problem), x
        self.simulated, self.known = both = [
            Yardstick(problem, x, nominal, is_known, with_means=True) for is_known in (False, True)
        ]
        self.rows = [row for each in both for row in each.rows]
        self.keys, self.sides, self.zeros, self.is_aim, self.counts = (
            np.concatenate([getattr(each, name) for each in both], axis=-1)
            for name in ("keys", "sides", "zeros", "is_aim", "counts")
        )
        self.is_known = np.arange(len(self.rows)) >= len(self.simulated.rows)
        self.logbook = Logbook(self.space, self.simulated, x)
        self.declared = np.zeros(len(self.rows))  # bounds on the noise
        self.noise, self.units = np.zeros(len(self.rows)), np.ones(len(self.rows))
        self.live = np.zeros(0, int)
        self._surprise = np.ones(len(self.rows))  # the mean square of the latest misses
        self._surfaces: list[Surface] = []
        self._shapes: dict[str, tuple[Shape, float]] = {}  # each with the runs that it is good for
        self._owner, self._column = np.zeros((2, len(self.rows)), int)
        self._floor = np.full(self.space.size, -np.inf)
        self._fitted = b""

    def declare(self, layout: Layout, record: Record) -> None:
        """The noise that the user has stated, and a changing mesh's least scatter."""
        assert record.values is not None
        levels = np.fmax(layout.noise(record.values), layout.scatter(record.values))
        by_name: dict[str, float] = {}
        for name, level in zip(layout.names(), levels.tolist(), strict=True):
            by_name[name] = max(by_name.get(name, 0.0), level)
        self.declared = np.array([by_name.get(row.name, 0.0) for row in self.rows]) * ~self.is_known

    def copy(self) -> "Atlas":
        """To be fitted elsewhere, without changing the course of a search."""
        found = copy(self)
        for name in ("noise", "units", "_owner", "_column", "_shapes"):
            setattr(found, name, getattr(self, name).copy())
        return found

    def is_explored(self, x: Array, scale: Array) -> bool:
        """Whether each simulated quantity has runs enough to have slopes along the tolerances."""
        book, lengths, count = self.logbook, self.space.scale(x, scale), len(self.space.toleranced)
        for _, marks in self._groups():
            if not self.is_known[marks[0]]:
                steps = book.points[np.isfinite(book.values[:, marks]).all(axis=1)] / lengths
                steps = (steps - steps[:1])[:, self.space.places]
                if len(steps) < 2 or np.linalg.matrix_rank(steps) < np.count_nonzero(
                    self.space.widths(x)
                ):
                    return False
        return bool(count and any(self._groups()))

    def fit(self, x: Array, scale: Array) -> None:
        """Around this design, unless that has been done."""
        if (state := np.r_[x, scale, self.logbook.size].tobytes()) == self._fitted:
            return
        space, first = self.space, len(self.simulated.rows)
        lengths, is_positive = space.scale(x, scale), space.is_positive(x)
        formulas = formula_runs(self.logbook, self.known, x, lengths)
        surfaces, live, floor = list[Surface](), [], np.full(space.size, np.inf)
        for name, marks in self._groups():
            is_known = bool(self.is_known[marks[0]])
            book, columns = (formulas, marks - first) if is_known else (self.logbook, marks)
            points, values = book.sample(columns, x, lengths)
            sizes = np.where(self.zeros[marks], np.abs(self.zeros[marks]), np.abs(values).max())
            heights = (values / (sizes + TINY))[: 2 * space.size].max(axis=0)
            is_live = np.sort(np.argsort(-heights, kind="stable")[:_MOST_MARKS])
            marks, values = marks[is_live], values[:, is_live]
            runs = Observed(
                points, values, lengths, is_positive, self.zeros[marks], self.declared[marks]
            )
            surface = self._surface(name, runs)
            self._owner[marks], self._column[marks] = len(surfaces), np.arange(len(marks))
            self.noise[marks], self.units[marks] = surface.noise, _usual_slopes(runs)
            surfaces.append(surface)
            live.append(marks)
            floor = np.minimum(floor, points[0])
        self._floor = np.where(is_positive & (floor > 0), _LEAST_SHARE * floor, -np.inf)
        self._surfaces, self.live, self._fitted = surfaces, np.sort(np.concatenate(live)), state

    def learn(self, records: Sequence[Record], negligible: Array | float = 0.0) -> Array:
        """Gives how far each mark has missed its forecast, in deviations, by run. A miss that is
        small beside the mark's room is excused. Where the misses run high, the deviations widen.
        """
        points, values = self.logbook.add(records)
        marks = self.live[~self.is_known[self.live]]
        if not (len(points) and len(marks)):
            return np.zeros((len(points), 0))
        means, widening = self.table(points, marks), self._widening(marks)
        misses = np.abs(np.where(np.isfinite(values[:, marks]), values[:, marks] - means, np.nan))
        least = np.hypot(self.noise[marks], tuning.FINEST_MISS * self.units[marks])
        plain = np.hypot(self.deviation_table(points, marks) / widening, least)
        for squares in np.minimum(misses / plain, tuning.LARGEST_SURPRISE) ** 2:
            news = np.where(np.isnan(squares), self._surprise[marks], squares)
            self._surprise[marks] += (1 - tuning.SURPRISE_MEMORY) * (news - self._surprise[marks])
        excused = tuning.EXCUSED * np.abs(means) * ~self.is_aim[marks]
        excused += np.broadcast_to(negligible, len(self.rows))[marks]
        return np.nan_to_num((misses - excused) / (plain * widening))

    def table(self, points: Array, marks: Indices) -> Array:
        """Of each of these marks at each point."""
        found, points = np.empty((len(points), len(marks))), np.maximum(points, self._floor)
        for surface, own in self._by_surface(marks):
            found[:, own] = surface.table(points)[:, self._column[marks[own]]]
        return found

    def deviation_table(self, points: Array, marks: Indices) -> Array:
        found, points = np.empty((len(points), len(marks))), np.maximum(points, self._floor)
        for surface, own in self._by_surface(marks):
            found[:, own] = surface.deviations(points)[:, self._column[marks[own]]]
        return found * self._widening(marks)

    def means(self, designs: Array, at: Anchors) -> Array:
        found, points = np.empty(at.size), self.points(designs, at)
        for surface, own in self._by_surface(at.marks):
            found[own] = _picked(surface.table(points[own]), self._column[at.marks[own]])
        return found

    def deviations(self, designs: Array, at: Anchors) -> Array:
        found, points = np.empty(at.size), self.points(designs, at)
        for surface, own in self._by_surface(at.marks):
            found[own] = _picked(surface.deviations(points[own]), self._column[at.marks[own]])
        return found * self._widening(at.marks)

    def slopes(self, designs: Array, at: Anchors) -> Array:
        """Along the coordinates."""
        points = self.points(designs, at)
        found = np.empty(points.shape)
        for surface, own in self._by_surface(at.marks):
            found[own] = surface.slopes(points[own], self._column[at.marks[own]])
        return found

    def covariances(self, points: Array, mark: int) -> Array:
        """Among the points of each set."""
        surface, points = self._surfaces[self._owner[mark]], np.maximum(points, self._floor)
        return surface.covariances(points, int(self._column[mark])) * self._widening(mark) ** 2

    def points(self, designs: Array, at: Anchors) -> Array:
        return np.maximum(self.space.points(designs, at.cases, at.offsets), self._floor)

    def _widening(self, marks: Indices | int) -> Array:
        return np.sqrt(np.maximum(self._surprise[marks], 1.0))

    def _by_surface(self, marks: Indices) -> Iterator[tuple[Surface, Mask]]:
        owners = self._owner[marks]
        return ((self._surfaces[each], owners == each) for each in set(owners.tolist()))

    def _groups(self) -> Iterator[tuple[str, Indices]]:
        """The marks of one quantity share a shape. If those are many, all do that share runs."""
        names = self.keys
        if len(set(names)) > _MOST_SURFACES:
            kinds = np.vstack([self.is_known, self.counts])
            names = np.unique(kinds, axis=1, return_inverse=True)[1].ravel().astype(str)
        is_modelled = np.array([row.kind != "eq" for row in self.rows], bool)
        for name in dict.fromkeys(names[is_modelled]):
            yield str(name), np.flatnonzero(is_modelled & (names == name))

    def _surface(self, name: str, runs: Observed) -> Surface:
        shape, good_for = self._shapes.get(name, (None, 0.0))
        surface = Surface(runs, shape, rethinks := self.logbook.size >= good_for)
        self._shapes[name] = surface.shape, _RETHINK * self.logbook.size if rethinks else good_for
        return surface


def _picked(table: Array, columns: Indices) -> Array:
    return table[np.arange(len(table)), columns]


def _usual_slopes(runs: Observed) -> Array:
    """What a step of one scale does to each mark."""
    lengths = np.linalg.norm((runs.points[1:] - runs.points[0]) / runs.scale, axis=1)
    changes = np.abs(runs.values[1:] - runs.values[0])
    slopes = np.sqrt(runs.points.shape[1]) * changes.sum(axis=0) / (lengths.sum() + TINY)
    return np.maximum(slopes, 1e-9 * np.abs(runs.values[0] - runs.zeros)) + 1e-100
