"""The space in which a run of any part, in any case, is just another point."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.problem.studies.conditions import Scenario, half_width
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.support.arrays import Array, Indices, Mask

_WIDE = 3.0  # a parameter that ranges over more than this factor counts by its logarithm
_WIDTHS = (2.0, 100.0)  # the least and the largest scale of a constant, in its tolerances


class Anchors(NamedTuple):
    """Each is one mark, in one case, of the part with these offsets."""

    marks: Indices
    cases: Indices
    offsets: Array

    @classmethod
    def joined(cls, parts: Iterable["Anchors"]) -> "Anchors":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.marks)

    def among(self, chosen: Mask | Indices | slice) -> "Anchors":
        return Anchors(self.marks[chosen], self.cases[chosen], self.offsets[chosen])

    def scenario(self, place: int) -> Scenario:
        return Scenario.of(int(self.cases[place]), self.offsets[place])


class Space:
    """Its coordinates are the `entries` of x that are free or scatter, and then the parameters of
    the cases, with one for each text. Designs stand in rows, or one serves for all.
    """

    def __init__(self, problem: WorstCase) -> None:
        self._variables, self.toleranced = problem.variables, problem.toleranced
        self._count, stated = len(problem.variables.x0), problem.conditions.tolerances.values()
        self.varies = problem.variables.free | np.isin(np.arange(self._count), self.toleranced)
        self.entries = np.flatnonzero(self.varies)
        self.places = np.searchsorted(self.entries, self.toleranced)
        self._amounts = np.array([half_width(each, 0.0) for each in stated])
        self._shares = np.array([half_width(each, 1.0) for each in stated]) - self._amounts
        runs = np.array(problem.runs_in_each_case(problem.variables.x0))
        self._parameters = runs[:, self._count :]
        self._case_of = {row.tobytes(): case for case, row in enumerate(self._parameters)}
        self.cases = _coordinates(self._parameters, problem.parameters.labels)
        self.size = len(self.entries) + self.cases.shape[1]

    def widths(self, designs: Array) -> Array:
        return self._amounts + self._shares * np.abs(designs[..., self.toleranced])

    def points(self, designs: Array, cases: Indices | int, offsets: Array) -> Array:
        found = np.empty((len(offsets), self.size))
        found[:, : len(self.entries)] = designs[..., self.entries]
        found[:, len(self.entries) :] = self.cases[cases]
        found[:, self.places] += offsets * self.widths(designs)
        return found

    def along_offsets(self, slopes: Array, designs: Array) -> Array:
        """From slopes along the coordinates."""
        return slopes[:, self.places] * self.widths(designs)

    def along_design(self, slopes: Array, designs: Array, offsets: Array) -> Array:
        """Likewise. A tolerance that is a share grows with its variable."""
        found = np.zeros((len(slopes), self._count))
        found[:, self.entries] = slopes[:, : len(self.entries)]
        growth = self._shares * np.sign(designs[..., self.toleranced])
        found[:, self.toleranced] *= 1 + offsets * growth
        return found

    def case_of(self, run: Array, x: Array) -> int | None:
        """None if the study does not list it, or it has other constants or names than x."""
        is_alike = (self.varies | (run[: self._count] == x)).all()
        return self._case_of.get(run[self._count :].tobytes()) if is_alike else None

    def point_of(self, run: Array, case: int) -> Array:
        return np.append(run[self.entries], self.cases[case])

    def run_at(self, point: Array, case: int, x: Array) -> Array:
        run = np.append(x, self._parameters[case])
        run[self.entries] = point[: len(self.entries)]
        return run

    def reach(self, x: Array) -> Array:
        """Of the tolerances, along each entry."""
        found = np.zeros(len(self.entries))
        found[self.places] = self.widths(x)
        return found

    def scale(self, x: Array, of_variables: Array) -> Array:
        reach, entries = self.reach(x), self.entries
        of_constants = np.clip(np.abs(x[entries]), *np.multiply.outer(_WIDTHS, reach))
        own = np.where(self._variables.free[entries], of_variables[entries], of_constants)
        own = np.maximum(own, reach)
        return np.append(np.where(own > 0, own, 1.0), _WIDTHS[0] * np.ptp(self.cases, axis=0))

    def is_positive(self, x: Array) -> Mask:
        may_be = self._variables.lower[self.entries] >= 0
        own = may_be & (x[self.entries] > self.reach(x))
        return np.pad(own, (0, self.cases.shape[1]))


def _coordinates(parameters: Array, labelled: Iterable[int]) -> Array:
    columns: list[Sequence[float]] = []
    for index, values in enumerate(parameters.T):
        others = np.unique(values)[1:]
        if index in labelled:
            columns += [values == each for each in others]
        elif len(others):
            columns.append(np.log(values) if 0 < _WIDE * values.min() < values.max() else values)
    return np.array(columns, float).reshape(len(columns), len(parameters)).T
