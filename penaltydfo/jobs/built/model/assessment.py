"""What a study demands of its marks, and where one design stands in that, on the model."""

from typing import NamedTuple

import numpy as np

from penaltydfo.jobs.built.model.atlas import Atlas
from penaltydfo.jobs.built.model.joint import Joint
from penaltydfo.jobs.built.model.lots import Lot, Scatter
from penaltydfo.jobs.built.model.space import Anchors
from penaltydfo.jobs.built.model.worst_parts import distinct, highest, nominal_parts, worst_parts
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.solver import tuning
from penaltydfo.support.arrays import Array, Indices, Mask

_ROWS, _ROWS_PER_VARIABLE = 30, 6


class Demands:
    """By mark. The other objective of a trade-off counts only if it is held to a level."""

    def __init__(self, atlas: Atlas, problem: WorstCase) -> None:
        self.atlas, conditions, is_aim = atlas, problem.conditions, atlas.is_aim
        self.is_objective = atlas.keys == problem.key_of_aim(problem.objective)
        self.levels = np.where(is_aim & ~self.is_objective, np.inf, 0.0)
        for each in (e for e in problem.limits if e.aim):
            self.levels[atlas.keys == each.key] = min(each.upper[0], -each.lower[0])
        self.is_worst = np.where(is_aim, *map(problem.is_at_its_worst, (True, False)))
        self.is_mean = is_aim & (conditions.over_cases == "mean")
        self.has_yield = ~is_aim & ~self.is_worst
        self.scatter = Scatter(conditions) if conditions.min_yield else None
        self.lot_size = tuning.FIRST_LOT
        self.lot: Lot | None = None  # one that all designs are judged on, so that they compare
        self._most_rows = _ROWS + _ROWS_PER_VARIABLE * int(problem.variables.free.sum())

    def draw(self, size: int) -> None:
        """A new lot, of at least this size, at the next assessment."""
        self.lot_size, self.lot = max(self.lot_size, size), None

    def live(self, chosen: Mask) -> Indices:
        live = self.atlas.live
        return live[chosen[live] & np.isfinite(self.levels[live])]

    def assess(self, x: Array, hints: Anchors | None = None) -> "Assessment":
        atlas, found, joint = (
            self.atlas,
            [nominal_parts(self.atlas, self.live(~self.is_worst))],
            None,
        )
        if len(marks := self.live(self.is_worst)):
            found.append(worst_parts(atlas, x, marks, hints))
        if self.scatter and len(marks := self.live(self.has_yield)):
            joint = Joint(atlas, self.scatter, x, marks, self.lot_size, self.lot)
            self.lot = joint.lot
        return self.assessment(x, Anchors.joined(found), joint, self._most_rows)

    def assessment(self, x: Array, every: Anchors, joint: Joint | None, most: int) -> "Assessment":
        """Of these anchors, the ones that may come to govern. A mean needs one in each case."""
        heights = self.atlas.means(x, every)
        guards = joint.guards(every) * self.has_yield[every.marks] if joint else 0 * heights
        order = highest(self.atlas, every, heights + guards, every.size)
        of_means = np.flatnonzero(self.is_mean[every.marks])
        of_means = of_means[np.argsort(-heights[of_means], kind="stable")]
        groups = np.column_stack([self.is_objective[every.marks], every.cases])[of_means]
        of_means = of_means[np.unique(groups, axis=0, return_index=True)[1]]
        kept = np.append(order[~self.is_mean[every.marks[order]]][:most], of_means)
        at = every.among(kept)
        matrix, marks = self._matrix(at)
        offsets = matrix @ guards[kept] - self.levels[marks]
        joint = joint if joint and joint.pairs.size else None
        return Assessment(self, x, at, heights[kept], matrix, marks, offsets, joint, every)

    def _matrix(self, at: Anchors) -> tuple[Array, Indices]:
        """From anchors to rows; and a mark for each row. Those of the objective come first."""
        is_mean, is_objective = self.is_mean[at.marks], self.is_objective[at.marks]
        means = [
            own / own.sum() for e in (is_objective, ~is_objective) if (own := is_mean & e).any()
        ]
        matrix = np.vstack([np.eye(at.size)[~is_mean], *means])
        marks = at.marks[matrix.argmax(axis=1)]
        order = np.argsort(~self.is_objective[marks], kind="stable")
        return matrix[order], marks[order]


class Assessment(NamedTuple):
    """A row is an anchor's excess, or a mean over the cases. The limits end with the yield's."""

    demands: Demands
    x: Array
    anchors: Anchors
    heights: Array
    matrix: Array
    marks: Indices
    offsets: Array
    joint: Joint | None
    every: Anchors  # with those that are far from governing

    @property
    def aims(self) -> int:
        """The count of the objective's rows."""
        return int(self.demands.is_objective[self.marks].sum())

    @property
    def rows(self) -> Array:
        return np.append(
            self.matrix @ self.heights + self.offsets, self.joint.rows if self.joint else []
        )

    @property
    def objective(self) -> float:
        return float(self.rows[: self.aims].max())

    @property
    def units(self) -> Array:
        """Of the rows."""
        return np.append(
            self.demands.atlas.units[self.marks], self.joint.units if self.joint else []
        )

    def violation(self, margins: Array | float = 0.0) -> float:
        """In steps."""
        return float(((self.rows + margins) / self.units)[self.aims :].max(initial=0.0))

    def with_anchors_of(self, other: "Assessment") -> "Assessment":
        """And with its lot, which suits the designs near it."""
        both = distinct(Anchors.joined([other.anchors, self.anchors]))
        return self.demands.assessment(self.x, both, other.joint, both.size)
