"""From what the user's functions return to the solver's values, and to the user's own figures."""

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.evaluation.call import Answer
from penaltydfo.evaluation.journal_format import Entry
from penaltydfo.problem.black_box import Reading
from penaltydfo.problem.layout import Layout
from penaltydfo.problem.problem import Problem, check_size
from penaltydfo.solver.merit.feasibility import constraint_excesses
from penaltydfo.solver.subproblems.outer import Outer, composite_outer


class Scoring:
    """The first reading fixes the layout of the outputs."""

    layout: Layout
    outer: Outer | None = None

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def values(self, x: Array, reading: Reading) -> Array:
        """The objective, then the terms."""
        if not hasattr(self, "layout"):
            problem = self._problem
            self.layout = Layout(reading, problem.limits, len(x))
            check_size(int(problem.variables.free.sum()), len(self.layout.rows))
            if problem.h is not None:
                self.outer = composite_outer(problem.h, len(self.layout.rows))
        return self.layout.flatten(reading, x)

    def assess(self, values: Array) -> tuple[float, float]:
        """The objective and the violation, as the user counts them."""
        if self.outer is not None:
            return float(values[0] + self.outer.value(values[1:])), 0.0
        excess = constraint_excesses(values, self.layout.equality)
        return float(values[0]), float(excess.max(initial=0.0)) + 0.0

    def entry(self, x: Array, answer: Answer) -> Entry:
        if isinstance(answer, str):
            return Entry(x, answer, np.nan, np.nan)
        return Entry(x, answer, *self.assess(self.values(x, answer)))
