"""Evaluates batches of points: never twice, never beyond the budget, and into the journal."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.evaluation.call import Answer
from penaltydfo.evaluation.journal import Journal, key_of
from penaltydfo.evaluation.journal_format import Entry
from penaltydfo.evaluation.outage import Outage, Streak
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.evaluation.workers import Workers
from penaltydfo.problem.problem import Problem

_EVIDENCE = ("certificate", "gap", "probe")  # the purposes of points that verdicts rest on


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
    def __init__(
        self, problem: Problem, workers: Workers, journal: Journal | None, budget: int
    ) -> None:
        self.problem, self.budget, self.scoring = problem, budget, Scoring(problem)
        self.records: list[Record] = []
        self.evidence: list[Array] = []
        self.replayed = self.rounds = 0
        self.seconds = 0.0
        self.on_record: Callable[[Record], None] = lambda record: None
        self._workers, self._journal = workers, journal
        self._known: dict[bytes, Record] = {}
        self._streak = Streak()
        self._paid: set[bytes] = set()
        self._checks: list[Record] = []  # for an outage; they follow their batch in the records

    @property
    def width(self) -> int:
        return self._workers.width

    def start(self) -> Record:
        """Evaluate x0, which fixes the layout of the outputs."""
        (record,) = self._gather([self.problem.variables.x0], "start")
        if record.values is None:
            raise ValueError(f"the evaluation at x0 failed: {record.failure}")
        return record

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Record]:
        """The records in order, then those of journal entries that this run has passed by."""
        records = self._gather(points, purpose)
        if purpose in _EVIDENCE:
            self.evidence += [record.x for record in records if record.values is not None]
        if self._journal and len(points):
            spare = [
                entry.x
                for entry in self._journal.skipped_by(points)
                if key_of(entry.x) not in self._known and self.problem.variables.contains(entry.x)
            ]
            records += self._gather(spare, "journal")
        return records

    def record_at(self, x: Array) -> Record:
        return self._known[key_of(x)]

    def rule_out_outage(self) -> None:
        """Raises Outage unless the latest failures, if there are any, belong to their points."""
        try:
            self._check_witnesses(self.budget - len(self.records))
        finally:
            self._file([])

    def _gather(self, points: Sequence[Array], purpose: str) -> list[Record]:
        keys = [key_of(x) for x in points]
        new = {key: x for key, x in zip(keys, points, strict=True) if key not in self._known}
        affordable = list(new.values())[: self.budget - len(self.records)]
        spare_budget = self.budget - len(self.records) - len(affordable)
        self.rounds += -(-len(affordable) // self.width) * (purpose != "journal")
        done: dict[int, Record] = {}
        watched = len(affordable) * (purpose == "journal")
        try:
            for index, record in self._obtain(affordable, purpose):
                done[index] = record
                while watched in done:  # in the order asked, whatever order they finish in
                    self._streak.add(done[watched].x, done[watched].failure)
                    watched += 1
                    if self._streak.is_suspicious():
                        self._check_witnesses(spare_budget - len(self._checks))
        finally:
            self._file([done[index] for index in sorted(done)])
        if len(affordable) < len(new):
            raise BudgetSpent
        return [self._known[key] for key in keys]

    def _file(self, records: list[Record]) -> None:
        self._known |= {key_of(record.x): record for record in records}
        self.records += records + self._checks
        self._checks = []

    def _obtain(self, points: list[Array], purpose: str) -> Iterator[tuple[int, Record]]:
        journal, unpaid = self._journal, []
        for index, x in enumerate(points):
            if journal and (entry := journal.recall(x)):
                self.replayed += 1
                yield index, self._announce(self._record(x, entry.answer, purpose))
            else:
                unpaid.append(index)
        for place, answer in self._pay([points[index] for index in unpaid]):
            record = self._record(points[unpaid[place]], answer, purpose)
            self._paid.add(key_of(record.x))
            # A failure at x0 ends the run, and must not greet the next one.
            if journal and (self.records or record.values is not None):
                journal.append(Entry(record.x, answer, record.objective, record.violation))
            yield unpaid[place], self._announce(record)

    def _pay(self, points: list[Array]) -> Iterator[tuple[int, Answer]]:
        started = time.perf_counter()
        for finished in self._workers.run(points):
            self.seconds += time.perf_counter() - started
            yield finished
            started = time.perf_counter()

    def _check_witnesses(self, affordable: int) -> None:
        """Try again points that once worked. Failures from the journal have had their check."""
        journal, streak = self._journal, self._streak
        are_new = any(key_of(x) in self._paid for x, _ in streak.failures)
        witnesses, paid = streak.witnesses(), []
        for x in witnesses[:affordable] if streak.failures else []:
            if entry := journal and journal.recall_repeat(x):
                self.replayed += 1
            elif are_new:
                ((_, answer),) = self._pay([x])
                paid.append(entry := self.scoring.entry(x, answer)._replace(repeat=True))
            else:
                break
            self.rounds += 1
            self._checks.append(record := self._announce(self._record(x, entry.answer, "check")))
            if not record.failure:
                break
        if paid and isinstance(cause := paid[-1].answer, str):
            if journal:
                journal.withdraw([x for x, _ in streak.failures + journal.streak.failures])
            raise Outage(cause)
        if journal:
            journal.append(*paid)
        streak.clear()

    def _record(self, x: Array, answer: Answer, purpose: str) -> Record:
        if isinstance(answer, str):
            return Record(x, purpose, failure=answer)
        values = self.scoring.values(x, answer)
        return Record(x, purpose, values, *self.scoring.assess(values))

    def _announce(self, record: Record) -> Record:
        self.on_record(record)
        return record
