"""From a run's raw outputs to the solver's values, and to the user's own figures."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from penaltydfo.journal.lines import Entry
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.values.known_limits import KnownLimits
from penaltydfo.problem.values.layout import Layout
from penaltydfo.problem.values.ranking import Standing, excesses
from penaltydfo.solver.subproblems.outer import Outer, composite_outer
from penaltydfo.support.arrays import Array


class Record(NamedTuple):
    x: Array
    purpose: str
    answer: Answer
    values: Array | None = None  # f, then the terms
    objective: float = np.nan  # f, or f + h(c); to be minimised
    violation: float = np.nan


class Scoring:
    """The first outputs fix the layout."""

    layout: Layout
    outer: Outer | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def values(self, x: Array, outputs: Outputs) -> Array:
        if not hasattr(self, "layout"):
            self.layout = Layout(self.problem, x, outputs)
            if self.layout.terms_of_h:
                self.outer = composite_outer(self.layout.h, self.layout.terms_of_h)
        return self.layout.values(x, outputs)

    @property
    def reshaped(self) -> set[str]:
        return self.layout.reshaped if hasattr(self, "layout") else set()

    def record(self, x: Array, answer: Answer, purpose: str) -> Record:
        if (answer := self.problem.judged(x, answer)).failure:
            return Record(x, purpose, answer)
        values = self.values(x, answer.outputs)
        violation = float(self.excesses(values).max(initial=0.0)) + 0.0
        return Record(x, purpose, answer, values, self.objective(values), violation)

    def objective(self, values: Array) -> float:
        """f + h(c)."""
        terms = values[1 : 1 + self.layout.terms_of_h]
        return float(values[0] + (self.outer.value(terms) if self.outer else 0.0))

    def excesses(self, values: Array) -> Array:
        """By term. The objective's own miss nothing."""
        missed = excesses(values, self.layout.equality)
        missed[: self.layout.terms_of_h] = 0.0
        return missed

    def allows(self, x: Array) -> bool:
        """Whether this design may be run."""
        return (self.layout.known if hasattr(self, "layout") else self._known).allow(x)

    @cached_property
    def _known(self) -> KnownLimits:
        return KnownLimits.of(self.problem, self.problem.variables.x0, {})

    def entry(self, record: Record, width: int = 0) -> Entry:
        """With the objective and the violation, unless those change with a study's limits."""
        scores = (
            () if self.problem.outlives_changes else (float(record.objective), record.violation)
        )
        return Entry(record.x, record.answer, *scores)._replace(width=width)

    def standing(self, record: Record, tolerance: Array | float) -> Standing:
        assert record.values is not None
        return Standing.of(record.objective, self.excesses(record.values), tolerance)
