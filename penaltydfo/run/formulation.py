"""How one search sees the problem: which variables it moves, and what it takes the values for."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.problem.settings import Settings
from penaltydfo.run.last_digits import LastDigits
from penaltydfo.run.log_variables import LogVariables
from penaltydfo.solver.discrete.choice import Key
from penaltydfo.solver.models.known import Known
from penaltydfo.solver.subproblems.outer import Outer
from penaltydfo.solver.task import Point, Sample, Squared, Task
from penaltydfo.support.arrays import Array, Indices, Mask

_FIT_GAP = 0.01  # of χ² for each degree of freedom: a tenth of a standard error


class Formulation:
    """The variables that are not `free` keep their values in `base`.

    An objective f + h(c) stays so where there are no limits. Beside limits, each of its kinks
    gets a level: a further variable that costs no run, and must stay above the kink's pieces.
    """

    def __init__(self, scoring: Scoring, settings: Settings, base: Array, free: Mask) -> None:
        self.scoring, self._settings, self._layout = scoring, settings, scoring.layout
        self.base, self.free, self.count = base, free, int(free.sum())
        self._pieces, self.h = self._layout.terms_of_h, self._layout.h
        self.logs = LogVariables(scoring.problem.variables)
        self._catalogues, self._logged_base = (
            self.logs.catalogues().among(free),
            self.logs.of_design(base),
        )
        self.has_limits = len(self._layout.owners) > self._pieces
        self._is_composite = bool(self._pieces and not (self.has_limits or self._catalogues))
        self.levels = 0
        if self._pieces and self.count and not self._is_composite:
            self.levels = self._pieces if self.h == "l1" else 1
        # What the user allows a limit is not allowed to the objective.
        self._weight = (settings.feasibility_tol or settings.tolerance) / settings.tolerance
        own = np.arange(self._pieces) if self._is_composite or self.levels else np.zeros(0, int)
        own = np.tile(own, 1 + (self.h == "l1" and self.levels > 0))
        self._own = len(own)
        # For each of the search's terms, the layout's that it comes from.
        self.terms: Indices = np.append(own, np.arange(self._pieces, len(self._layout.owners)))
        self.equality = self._layout.equality[self.terms]
        self._records: dict[bytes, Record] = {}  # by the search's x

    def design(self, x: Array) -> Array:
        full = self._logged_base.copy()
        full[self.free] = x[: self.count]
        return self.logs.design(full)

    def shows(self, record: Record) -> bool:
        return bool((self.free | (record.x == self.base)).all())

    def sample(self, record: Record, asked: Array | None = None) -> Sample:
        """The levels are those that were asked for, or else as low as they may be."""
        if asked is None and record.values is not None:
            lowest = np.abs(record.values[1:]) if self.h == "l1" else np.array([record.objective])
            asked = np.append(record.x[self.free], lowest[: self.levels])
        x = self.place(record.x, 0.0 if asked is None else asked[self.count :])
        self._records[x.tobytes()] = record
        return Sample(x, None if record.values is None else self._lifted(record.values, x))

    def point(self, record: Record, asked: Array | None = None) -> Point:
        x, values = self.sample(record, asked)
        assert values is not None
        return Point(x, values)

    def points(self, records: Sequence[Record]) -> list[Point]:
        """Of those that have worked, and that hold the other variables as this search does."""
        return [self.point(e) for e in records if e.values is not None and self.shows(e)]

    def place(self, design: Array, levels: Array | float) -> Array:
        """The search's x for a design."""
        return self.own(self.logs.of_design(design), levels)

    def choice(self, key: Key) -> Key:
        """The search's values for these of the discrete variables."""
        design, is_discrete = self.base.copy(), self.scoring.problem.variables.discrete
        design[is_discrete] = key
        return tuple(self.logs.of_design(design)[is_discrete].tolist())

    def own(self, by_variable: Array, levels: Array | float) -> Array:
        """From the problem's variables to the search's."""
        return np.append(by_variable[self.free], np.broadcast_to(levels, self.levels))

    def spread(self, own: Array, others: float) -> Array:
        """And back."""
        full = np.full(len(self.free), others)
        full[self.free] = own[: self.count]
        return full

    def by_term(self, own: Any) -> Any:
        """From the search's terms to the layout's, with zeros for those that have levels."""
        if self._is_composite:
            return own
        return np.append(np.zeros(self._pieces, own.dtype), own[self._own :])

    def outer(self) -> Outer | str:
        """h, or else the norm of the penalty."""
        return (self._is_composite and self.scoring.outer) or self._settings.penalty

    def task(self, start: Record, earlier: Sequence[Record], records: list[Record]) -> Task:
        """`records` grows as the search goes on."""
        variables, settings = self.scoring.problem.variables, self._settings
        first = self.point(start)
        lower, upper = self.place(variables.lower, -np.inf), self.place(variables.upper, np.inf)
        assert start.values is not None
        own = np.append(0, 1 + self.terms)
        noise = self._layout.noise(start.values)[own]
        noise[0] *= not (share := self._layout.objective_share())
        scatter = self._layout.scatter(start.values)[own]
        if self.levels:
            noise[: 1 + self._own] *= np.append(self.h == "l1", [self._weight] * self._own)
            scatter[1 : 1 + self._own] *= self._weight
        levels = first.x[self.count :]
        problem, lifted = self.scoring.problem, partial(self._lifted, x=first.x)
        digits = LastDigits(problem, records, lifted)
        squared, wanted = self._squared(), settings.wanted_gap if settings.gap_tol else None
        if squared and squared.is_automatic:
            freedom = max(len(squared.residuals(first)) - self.count, 1)
            wanted = partial(_gap_of_a_fit, freedom)
        return Task(
            *first, lower, upper, self.own(self.logs.scale(), np.nan), noise, self.equality,
            tolerance=settings.tolerance,
            feasibility_tolerance=settings.feasibility_tol,
            accepts_gap=settings.is_auto or bool(settings.gap_tol),
            gap_tolerance=wanted,
            earlier=self.points(earlier),
            stated_start=self.place(variables.x0, np.abs(levels).max(initial=0.0)),
            known=self._known(lower, upper),
            printed_steps=digits if set(problem.needed) - set(problem.wanted) else None,
            catalogues=self._catalogues,
            noise_share=share,
            zeros=self._layout.zeros()[own],
            scatter=scatter,
            owners=self._layout.owners[self.terms],
            squared=squared,
        )  # fmt: skip

    def _squared(self) -> Squared | None:
        problem, settings = self.scoring.problem, self._settings
        if settings.preset == "paper" or not self.count:
            return None
        if self._is_composite and problem.h_name == "l2":
            return Squared(lambda point: point.values[1:], is_root=True, is_h=True)
        is_cheap = self._layout.knows_objective and not problem.is_fit
        if self._pieces or is_cheap or not (squares := problem.squares):
            return None

        def residuals(point: Point) -> Array:
            record = self._records[point.x.tobytes()]
            return problem.residuals(record.x, record.answer.outputs)

        is_automatic = problem.is_fit and settings.is_auto and not settings.gap_tol
        return Squared(residuals, squares.is_root, False, problem.is_fit, is_automatic)

    def _lifted(self, values: Array, x: Array) -> Array:
        """`values` begin with f and the terms of h."""
        if self._is_composite or not self._pieces:
            return values
        smooth, terms, limits = np.split(values, [1, 1 + self._pieces])
        if not (levels := x[self.count :]).size:
            return np.append(self.scoring.objective(values), limits)
        excesses = np.append(terms - levels, -terms - levels)[: self._own]
        return np.concatenate([smooth + levels.sum(), self._weight * excesses, limits])

    def _known(self, lower: Array, upper: Array) -> Known | None:
        layout, size = self._layout, 1 + len(self.terms)
        first = 1 + self._own if layout.knows_objective else int(self.levels == 1)
        outputs = np.append(np.arange(first), np.arange(size - len(layout.known.owners), size))

        def values(x: Array) -> Array:
            found = layout.known_values(self.design(x))
            return (
                self._lifted(found, x)
                if layout.knows_objective
                else np.append(x[-1:][:first], found)
            )

        if not len(outputs):
            return None
        matrix = None if first or layout.known.matrix is None else layout.known.matrix[:, self.free]
        is_kept = np.append(np.zeros(first, bool), layout.known.is_kept)
        return Known(outputs, values, is_kept, lower, upper, matrix)


def _gap_of_a_fit(freedom: int, chi2: float) -> float:
    return _FIT_GAP * chi2 / freedom
