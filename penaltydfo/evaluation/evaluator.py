"""Evaluates batches of points: never twice, never beyond the budget, and into the journal."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.errors import OutputError
from penaltydfo.evaluation.call import Answer
from penaltydfo.evaluation.journal import ACCEPT, Journal, key_of
from penaltydfo.evaluation.journal_format import Entry
from penaltydfo.evaluation.workers import Workers
from penaltydfo.problem.black_box import Reading
from penaltydfo.problem.layout import Layout
from penaltydfo.problem.problem import Problem, check_size
from penaltydfo.solver.outer import Outer, composite_outer
from penaltydfo.solver.penalty_function import constraint_excesses


class BudgetSpent(Exception):
    pass


class Record(NamedTuple):
    x: Array
    purpose: str
    values: Array | None = None  # the objective, then the terms
    objective: float = np.nan  # f, or f + h(c)
    violation: float = np.nan
    failure: str = ""


class Evaluator:
    layout: Layout
    outer: Outer | None = None

    def __init__(
        self, problem: Problem, workers: Workers, journal: Journal | None, budget: int
    ) -> None:
        self.problem, self.budget, self.width = problem, budget, workers.width
        self.records: list[Record] = []
        self.replayed = self.rounds = 0
        self.seconds = 0.0
        self.on_record: Callable[[Record], None] = lambda record: None
        self._workers, self._journal = workers, journal
        self._known: dict[bytes, Record] = {}

    def start(self) -> Record:
        """Evaluate x0, which fixes the layout of the outputs."""
        x0, journal = self.problem.variables.x0, self._journal
        earlier = journal.entries[0] if journal and journal.entries else None
        if journal and earlier:
            self._fix_layout(earlier.answer)
            self._check_journal(journal, earlier)
        if journal:
            journal.begin()
        (record,) = self._gather([x0], "start")
        if record.values is None:
            raise ValueError(f"the evaluation at x0 failed: {record.failure}")
        return record

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Record]:
        """The records in order, then those of journal entries that this run has passed by."""
        records = self._gather(points, purpose)
        if self._journal and len(points):
            variables = self.problem.variables
            spare = [
                entry.x
                for entry in self._journal.skipped_by(points)
                if key_of(entry.x) not in self._known
                and ((variables.lower <= entry.x) & (entry.x <= variables.upper)).all()
            ]
            records += self._gather(spare, "journal")
        return records

    def record_at(self, x: Array) -> Record:
        return self._known[key_of(x)]

    def assess(self, values: Array) -> tuple[float, float]:
        """The objective and the violation, as the user counts them."""
        if self.outer is not None:
            return float(values[0] + self.outer.value(values[1:])), 0.0
        excess = constraint_excesses(values, self.layout.equality)
        return float(values[0]), float(excess.max(initial=0.0)) + 0.0

    def _gather(self, points: Sequence[Array], purpose: str) -> list[Record]:
        keys = [key_of(x) for x in points]
        new = {key: x for key, x in zip(keys, points, strict=True) if key not in self._known}
        affordable = list(new.values())[: self.budget - len(self.records)]
        done: dict[int, Record] = {}
        try:
            self._obtain(affordable, purpose, done)
        finally:  # in the order asked, whatever order they finished in
            for _, record in sorted(done.items()):
                self._known[key_of(record.x)] = record
                self.records.append(record)
        if len(affordable) < len(new):
            raise BudgetSpent
        return [self._known[key] for key in keys]

    def _obtain(self, points: list[Array], purpose: str, done: dict[int, Record]) -> None:
        journal = self._journal
        for index, x in enumerate(points):
            if journal and (entry := journal.recall(x)):
                done[index] = self._record(x, entry.answer, purpose)
                self.replayed += 1
                self.on_record(done[index])
        unpaid = [index for index in range(len(points)) if index not in done]
        self.rounds += -(-len(points) // self.width) * (purpose != "journal")
        started = time.perf_counter()
        for place, answer in self._workers.run([points[index] for index in unpaid]):
            self.seconds += time.perf_counter() - started
            record = done[unpaid[place]] = self._record(points[unpaid[place]], answer, purpose)
            # A failure at x0 ends the run, and must not greet the next one.
            if journal and (self.records or record.values is not None):
                journal.append(Entry(record.x, answer, record.objective, record.violation))
            self.on_record(record)
            started = time.perf_counter()

    def _record(self, x: Array, answer: Answer, purpose: str) -> Record:
        if isinstance(answer, str):
            return Record(x, purpose, failure=answer)
        if not hasattr(self, "layout"):
            self._fix_layout(answer)
        values = self.layout.flatten(answer, x)
        return Record(x, purpose, values, *self.assess(values))

    def _fix_layout(self, first: Answer) -> None:
        problem = self.problem
        if isinstance(first, str):
            return
        self.layout = Layout(first, problem.limits, len(problem.variables.x0))
        check_size(int(problem.variables.free.sum()), len(self.layout.rows))
        if problem.h is not None:
            self.outer = composite_outer(problem.h, len(self.layout.rows))

    def _check_journal(self, journal: Journal, first: Entry) -> None:
        """Recorded values are trusted only if they come from these functions."""
        if isinstance(first.answer, str):
            return
        recorded = {label for label in first.answer if label.endswith((")", "]"))}
        if not recorded <= {source.label for source in self.problem.box.sources}:
            raise journal.mismatch("its constraints differed")
        if not journal.needs_spot_check:
            return
        # The function's code differs, which may or may not matter: pay for one point to see.
        usable = [entry for entry in journal.entries if not isinstance(entry.answer, str)]
        x, then, _, _ = usable[len(usable) // 2]
        ((_, now),) = self._workers.run([x])
        if isinstance(now, str) or isinstance(then, str) or not self._agree(then, now, x):
            raise journal.mismatch(
                f"the function now gives other values at a recorded point. {ACCEPT}"
            )

    def _agree(self, then: Reading, now: Reading, x: Array) -> bool:
        try:
            old, new = self.layout.flatten(then, x), self.layout.flatten(now, x)
        except OutputError:
            return False
        noise = self.problem.noise_levels(self.layout)
        return bool((np.abs(new - old) <= 1e-10 * np.abs(old) + 4 * noise).all())
