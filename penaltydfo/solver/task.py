"""The solver's view of the outside: what it is asked, and whom it asks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.solver.models.known import Known
from penaltydfo.support.arrays import Array, Indices, Mask


class BudgetSpent(Exception):
    pass


class Sample(NamedTuple):
    x: Array
    values: Array | None  # the objective, then the terms; None if the evaluation failed


class Point(NamedTuple):
    """A sample that did not fail."""

    x: Array
    values: Array


class Status(NamedTuple):
    """The state of the search at the start of an iteration."""

    x: Array
    values: Array
    criticality: float
    sigma: float
    radius: float
    tolerance: Array  # up to which each term counts as met
    is_scattered: bool  # so that the best run may have been lucky


class Oracle(Protocol):
    """Evaluates points. `evaluate` raises BudgetSpent when it can pay for no more."""

    @property
    def width(self) -> int:
        """How many points can be evaluated at once."""

    @property
    def left(self) -> int:
        """Of the budget."""

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Sample]:
        """The answers in order, then any other points that are known for free."""

    def repeat(self, points: Sequence[Array]) -> list[Sample]:
        """Further runs of points that have been evaluated."""

    def points(self) -> list[Point]:
        """All the usable ones since the search began, with those of a batch that was cut short."""

    def latecomers(self) -> list[Sample]:
        """Points that have become known for free since the last batch."""

    def resolution(self, x: Array) -> Array:
        """The spacing of the values that each variable can take; an answer's x may be rounded."""

    def notify(self, status: Status) -> bool:
        """Whether to go on."""

    def expect(self, objective: float) -> None:
        """The best that seems to be within reach, for those who watch; NaN if unknown."""


class Scouting(Enum):
    """Where a search ends that owes no verdict."""

    IN_SIGHT = auto()  # once its models have an optimum nearby
    ARRIVED = auto()  # at a feasible design, from which its steps promise little


class Squared(NamedTuple):
    """An objective that is the sum of the squares of residuals, or the root of that."""

    residuals: Callable[[Point], Array]
    is_root: bool
    is_h: bool = False  # the residuals are the terms, and the objective is added to their norm
    is_fit: bool = False  # their slopes at the answer are wanted too
    is_automatic: bool = False  # no gap was asked for, so their noise may widen it


@dataclass(frozen=True)
class Task:
    """A problem in its free variables, in the user's units."""

    x0: Array
    values: Array  # at x0
    lower: Array
    upper: Array
    scale: Array  # NaN where the user gave none
    noise: Array  # of each output, as far as the user knows
    equality: Mask  # of the terms: c = 0 there, and c ≤ 0 elsewhere, unless they are those of h
    tolerance: float
    feasibility_tolerance: float | None = None
    accepts_gap: bool = False  # in place of the certificate, where that cannot be had
    gap_tolerance: Callable[[float], float] | None = None  # of the objective at the design
    earlier: Sequence[Point] = ()  # runs that are already paid for, perhaps beyond the bounds
    stated_start: Array | None = None  # if one of those stands in for it, as x0
    known: Known | None = None
    printed_steps: Callable[[], Array] | None = None  # of outputs worked out from printed ones
    usual_slopes: Array | float = 0.0  # of each output, scaled, if x0 may be too good to show them
    catalogues: Catalogues = field(default_factory=Catalogues)
    cutoff: float | None = None  # it gives up once it clearly has no feasible point below this
    scouts: Scouting | None = None
    noise_share: float = 0.0  # of the objective, in place of its `noise`
    zeros: Array | float = np.nan  # each output's value where its quantity is zero, if known
    scatter: Array | float = np.nan  # the least, of outputs known to come from a changing mesh
    owners: Indices | None = None  # terms with the same one are pieces of one limit
    squared: Squared | None = None

    @property
    def limit_of_term(self) -> Indices:
        return np.arange(len(self.equality)) if self.owners is None else self.owners

    def wanted_gap(self, objective: float) -> float:
        """At a design with this objective; zero if the user has named none."""
        return self.gap_tolerance(objective) if self.gap_tolerance else 0.0
