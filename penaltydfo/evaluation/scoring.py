"""From what the user's functions return to the solver's values, and to the user's own figures."""

from typing import NamedTuple

import numpy as np

from penaltydfo.evaluation.call import Answer, folders_of, with_folder
from penaltydfo.journal.lines import Entry
from penaltydfo.problem.black_box import Outputs
from penaltydfo.problem.layout import Layout
from penaltydfo.problem.problem import Problem, check_size
from penaltydfo.solver.merit.feasibility import constraint_excesses
from penaltydfo.solver.subproblems.outer import Outer, composite_outer
from penaltydfo.support.arrays import Array


class Record(NamedTuple):
    x: Array
    purpose: str
    values: Array | None = None  # the objective, then the terms
    objective: float = np.nan  # f, or f + h(c)
    violation: float = np.nan
    failure: str = ""
    folder: str = ""
    outputs: Outputs | None = None  # a study's


class Scoring:
    """The first reading fixes the layout of the outputs."""

    layout: Layout
    outer: Outer | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def values(self, x: Array, reading: Outputs) -> Array:
        """The objective, then the terms."""
        problem = self.problem
        reading = problem.aim.reading(reading) if problem.aim else reading
        if not hasattr(self, "layout"):
            self.layout = Layout(reading, problem.limits, len(x))
            check_size(int(problem.variables.free.sum()), len(self.layout.rows))
            if problem.h is not None:
                self.outer = composite_outer(problem.h, len(self.layout.rows))
        return self.layout.flatten(reading, x)

    def assess(self, values: Array) -> tuple[float, float]:
        """The objective and the violation, as the user counts them, but to be minimised."""
        if self.outer is not None:
            return float(values[0] + self.outer.value(values[1:])), 0.0
        excess = constraint_excesses(values, self.layout.equality)
        return float(values[0]), float(excess.max(initial=0.0)) + 0.0

    def entry(self, x: Array, answer: Answer) -> Entry:
        """A study's outputs are a failure if one that it needs is of no use."""
        if isinstance(answer, str):
            return Entry(x, answer)
        aim, folders = self.problem.aim, folders_of(answer)
        if aim and (fault := aim.fault(answer)):
            return Entry(x, with_folder(fault, folders))
        return Entry(x, answer, folder=next(iter(folders), ""))

    def for_journal(self, entry: Entry) -> Entry:
        """With the objective and the violation, unless those change with a study's aim."""
        if entry.failure or self.problem.aim:
            return entry
        assert not isinstance(entry.answer, str)
        objective, violation = self.assess(self.values(entry.x, entry.answer))
        return entry._replace(objective=objective, violation=violation)

    def record(self, entry: Entry, purpose: str) -> Record:
        if isinstance(entry.answer, str):
            return Record(entry.x, purpose, failure=entry.failure)
        values = self.values(entry.x, entry.answer)
        outputs = entry.answer if self.problem.aim else None
        return Record(entry.x, purpose, values, *self.assess(values), "", entry.folder, outputs)

    def standing(self, record: Record, allowed: Array | float) -> tuple[float, float]:
        """Feasible points come first, by their objective; the others follow by their violation."""
        if self.outer is not None or record.values is None:
            return record.violation, record.objective
        is_feasible = (constraint_excesses(record.values, self.layout.equality) <= allowed).all()
        return 0.0 if is_feasible else record.violation, record.objective
