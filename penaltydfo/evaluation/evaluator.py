"""Evaluates batches of points: twice only on request, within the budget, and into the journal."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from penaltydfo.errors import StartFailed
from penaltydfo.evaluation.call import Request
from penaltydfo.evaluation.program.binding import Programs
from penaltydfo.evaluation.program.folders import Keeper
from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.journal.lines import Entry
from penaltydfo.journal.outage import Outage, Streak
from penaltydfo.journal.told import Roundings
from penaltydfo.problem.answer import Answer, Blame
from penaltydfo.problem.outputs import mean_of
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import DEFAULT_TOLERANCE
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.solver.task import BudgetSpent
from penaltydfo.support.arrays import TINY, Array

EVIDENCE = ("certificate", "gap", "probe", "neighbour", "case")  # what verdicts rest on
_REPEAT = "repeat"
_TWIN = 1e-10  # of a variable's size


class Evaluator:
    def __init__(
        self, problem: Problem, workers: Workers, journal: Journal | None, budget: int,
        keeper: Keeper, programs: Programs | None = None,
    ) -> None:  # fmt: skip
        self.problem, self.budget, self.scoring = problem, budget, Scoring(problem)
        self.records: list[Record] = []
        self.earlier: list[Record] = []  # a study's usable runs, within its bounds or not
        self.evidence: list[Record] = []
        self.replayed = self.rounds = 0
        self.seconds = 0.0
        self.on_record: Callable[[Record], None] = lambda record: None
        self._workers, self._journal, self._keeper = workers, journal, keeper
        self._programs, self._kept_folder = programs, ""
        self._known: dict[bytes, Record] = {}
        self._repeats: defaultdict[bytes, list[Record]] = defaultdict(list)
        self._streak, self._roundings = Streak(), Roundings(len(problem.variables.x0))
        self._is_continuous = problem.variables.continuous
        self._paid: set[bytes] = set()
        self._checks: list[Record] = []  # for an outage; they follow their batch in the records

    @property
    def source(self) -> "Evaluator":
        return self

    @property
    def left(self) -> int:
        return self.budget - len(self.records)

    @property
    def width(self) -> int:
        return (self._journal and self._journal.next_width()) or self._workers.width

    def resolution(self, x: Array) -> Array:
        """The spacing of the values that each variable can really be given."""
        spacing = np.maximum(self.problem.grid.spacing(x), self._roundings.spacing(x))
        return spacing * self._is_continuous

    def start(self) -> Record:
        """Evaluate x0, which fixes the layout of the outputs. An earlier run may stand in."""
        variables, journal = self.problem.variables, self._journal
        earlier = journal.take_earlier() if journal else []
        inside = self._take_earlier(earlier)
        if journal and not (inside or journal.start_has_moved):
            for record in self._gather(self._best_under_other_constants(earlier), "start"):
                if record.values is not None:
                    return record
        if not inside or (journal and journal.start_has_moved):
            (record,) = self._gather([variables.x0], "start")
            if record.values is not None:
                return record
            if not inside:
                case = self.problem.at(record.x).case
                start = self.problem.words.start + f", in the case {case}," * bool(case)
                raise StartFailed(f"the evaluation at {start} failed: {record.answer.failure}")
        offsets = np.array([record.x for record in inside]) - variables.x0
        distances = np.linalg.norm(offsets / (np.abs(offsets).max(axis=0) + 1e-300), axis=1)
        return inside[int(distances.argmin())]

    def rescore(self, problem: Problem) -> None:
        """With this problem's pieces. The runs so far become earlier ones, to go on from."""
        self.problem, self.scoring, self.evidence = problem, Scoring(problem), []
        every = {id(each): each for each in (*self.records, *self.earlier)}
        anew = {key: self.scoring.record(e.x, e.answer, e.purpose) for key, e in every.items()}
        usable = {id(e) for e in (*self.earlier, *self._known.values()) if e.values is not None}
        self.earlier = [each for key, each in anew.items() if key in usable]
        self.records = [anew[id(each)] for each in self.records]
        self._known = {key: anew[id(each)] for key, each in self._known.items()}
        for repeats in self._repeats.values():
            repeats[:] = [anew[id(each)] for each in repeats]

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Record]:
        """The records in order, then those of journal entries that this run has passed by."""
        records = self._gather(points, purpose)
        if purpose in EVIDENCE:
            self.evidence += [record for record in records if record.values is not None]
        if self._journal and len(points):
            asked = [x for x in points if key_of(x) in self._known]  # not those spared by rounding
            records += self._adopt(self._journal.skipped_by(asked)) if asked else []
        return records

    def repeat(self, points: Sequence[Array]) -> list[Record]:
        """Further runs of known designs."""
        if self._workers.is_by_hand and not (self._journal and self._journal.has_repeats(points)):
            return self._twins(points)
        affordable, done = list(points[: self.left]), {}
        self.rounds += -(-len(affordable) // self.width)
        try:
            for index, record in self._obtain(affordable, _REPEAT, self.width, again=True):
                done[index] = record
                self._repeats[key_of(affordable[index])].append(record)
        finally:
            self.records += [done[index] for index in sorted(done)]
        if len(affordable) < len(points):
            raise BudgetSpent
        return [done[index] for index in range(len(points))]

    def mean_at(self, x: Array) -> Record:
        """Of all the runs of this design."""
        first, others = self.record_at(x), self._repeats[key_of(x)]
        runs = [each.answer.outputs for each in (first, *others) if each.values is not None]
        return self.scoring.record(x, first.answer._replace(outputs=mean_of(runs)), first.purpose)

    def latecomers(self) -> list[Record]:
        """Runs that were told, unasked, after the last one that was asked for."""
        return self._adopt(self._journal.take_latecomers()) if self._journal else []

    def prune_folders(self, current: Record, is_scattered: bool) -> None:
        self._keeper.expects_luck |= is_scattered
        self._keeper.prune({current.answer.folder, self._kept_folder})

    def keep_folder_of(self, record: Record) -> None:
        self._kept_folder = record.answer.folder

    def find(self, x: Array) -> Record | None:
        """If this point has been run."""
        return self._known.get(key_of(x))

    def record_at(self, x: Array) -> Record:
        return self._known[key_of(x)]

    def rule_out_outage(self) -> None:
        """Raises Outage unless the latest failures, if there are any, belong to their points."""
        try:
            self._check_witnesses(self.left)
        finally:
            self._file([])

    def _twins(self, points: Sequence[Array]) -> list[Record]:
        """A design that is told twice is a correction, so its repeats differ in a late digit."""
        variables, counts, twins = self.problem.variables, Counter[bytes](), []
        for x in points:
            counts[key_of(x)] += 1
            size = np.where(self._is_continuous, np.abs(x) + np.abs(variables.x0), np.nan)
            steps = np.maximum(self.resolution(x), _TWIN * np.where(size == 0, 1.0, size))
            steps *= counts[key_of(x)] + len(self._repeats[key_of(x)])
            steps *= np.where(x + steps <= variables.upper, 1, -1)
            finest = np.arange(len(x)) == np.nanargmin(np.abs(steps) / (size + TINY))
            sides = (variables.clip(x + sign * np.where(finest, steps, 0.0)) for sign in (1, -1))
            twins.append(next(filter(self.scoring.allows, map(self.problem.grid.snap, sides)), x))
        records = self._gather(twins, _REPEAT)
        for x, record in zip(points, records, strict=True):
            self._repeats[key_of(x)].append(record)
        return records

    def _best_under_other_constants(self, entries: list[Entry]) -> list[Array]:
        """Of the runs with the latest ones, such as a coarser mesh; with today's in their place."""
        variables, scoring = self.problem.variables, self.scoring
        held = [each.x[variables.is_fixed] for each in entries if not each.failure][-1:]
        if not held or (held[0] == variables.x0[variables.is_fixed]).all():
            return []
        runs = [
            scoring.record(each.x, each.answer, "journal")
            for each in entries
            if not each.failure and (each.x[variables.is_fixed] == held[0]).all()
        ]
        runs.sort(key=lambda run: Standing.of(run.objective, run.violation, DEFAULT_TOLERANCE))
        designs = (np.where(variables.is_fixed, variables.x0, run.x) for run in runs)
        return list(islice(filter(scoring.allows, designs), 1))

    def _take_earlier(self, entries: list[Entry]) -> list[Record]:
        variables = self.problem.variables
        for entry in [each for each in entries if not each.failure][:1]:
            self.scoring.values(entry.x, entry.answer.outputs)  # the layout says what is allowed
        inside = [record for record in self._adopt(entries) if record.values is not None]
        # A run that is no longer allowed still serves the models, if its fixed variables agree.
        self.earlier = inside + [
            self.scoring.record(entry.x, entry.answer, "journal")
            for entry in entries
            if not (entry.failure or self.scoring.allows(entry.x))
            and (~variables.is_fixed | (entry.x == variables.x0)).all()
        ]
        return inside

    def _adopt(self, entries: list[Entry]) -> list[Record]:
        """A study's runs that this search did not ask for are not charged to its budget."""
        spare = [
            entry.point
            for entry in entries
            if key_of(entry.point) not in self._known and self.scoring.allows(entry.point)
        ]
        self.budget += len(spare) * self.problem.outlives_changes
        return self._gather(spare, "journal")

    def _gather(self, points: Sequence[Array], purpose: str) -> list[Record]:
        keys = [self._key(x, purpose) for x in points]
        new = {key: x for key, x in zip(keys, points, strict=True) if key not in self._known}
        affordable = list(new.values())[: self.left]
        spare_budget = self.left - len(affordable)
        width = self.width
        self.rounds += -(-len(affordable) // width) * (purpose != "journal")
        done: dict[int, Record] = {}
        watched = len(affordable) * (purpose == "journal")
        try:
            for index, record in self._obtain(affordable, purpose, width):
                done[index] = record
                while watched in done:  # in the order asked, whatever order they finish in
                    self._streak.add(done[watched].x, done[watched].answer.failure)
                    watched += 1
                    if self._streak.is_suspicious():
                        self._check_witnesses(spare_budget - len(self._checks))
        finally:
            self._file([done[index] for index in sorted(done)])
            self._known |= {key_of(affordable[index]): done[index] for index in done}
        if len(affordable) < len(new):
            raise BudgetSpent
        return [self._known[key] for key in keys]

    def _key(self, x: Array, purpose: str) -> bytes:
        """That of a known run, if the design would be rounded to it."""
        rounded = key_of(
            x
            if purpose == "journal"
            else np.where(self._is_continuous, self._roundings.expected(x), x)
        )
        return rounded if rounded in self._known and key_of(x) not in self._known else key_of(x)

    def _file(self, records: list[Record]) -> None:
        self._known |= {key_of(record.x): record for record in records}
        self.records += records + self._checks
        self._checks = []

    def _obtain(
        self, points: list[Array], purpose: str, width: int, again: bool = False
    ) -> Iterator[tuple[int, Record]]:
        journal, unpaid = self._journal, []
        self._workers.wait_for_journal(points, width)
        for index, x in enumerate(points):
            if journal and (entry := journal.recall_repeat(x) if again else journal.recall(x)):
                self.replayed += journal.was_found(entry)
                if purpose != "journal":
                    self._roundings.note(x, entry.x)
                # Rounding may have carried a design just past a bound.
                run = (variables := self.problem.variables).catalogues.snap(variables.clip(entry.x))
                yield index, self._announce(self.scoring.record(run, entry.answer, purpose))
            else:
                unpaid.append(index)
        jobs = [
            Request(points[index], (len(self.records) + index + 1) * (not again))
            for index in unpaid
        ]
        for place, answer in self._pay(jobs):
            record = self.scoring.record(jobs[place].x, answer, purpose)
            self._paid.add(key_of(record.x))
            if journal and (self.records or not record.answer.failure):
                journal.append(self.scoring.entry(record, width)._replace(repeat=again))
            elif journal and not answer.failure and self._is_misstated(record):
                # A failure at x0 must not greet the next run. But a misspelt name loses nothing.
                journal.append(Entry(record.x, answer))
            self._keeper.add(record.answer, Standing(record.violation, record.objective))
            yield unpaid[place], self._announce(record)

    def _is_misstated(self, record: Record) -> bool:
        lacking = self.problem.at(record.x).lacks(record.answer.outputs)
        return record.answer.is_blamed_on(Blame.FORMULA) or bool(lacking)

    def _pay(self, jobs: list[Request]) -> Iterator[tuple[int, Answer]]:
        started, programs = time.perf_counter(), self._programs
        if programs and not programs.have_run:
            jobs = [job._replace(wants_programs=True) for job in jobs]
        for place, answer in self._workers.run(jobs):
            self.seconds += time.perf_counter() - started
            if programs and programs.meet(answer) and self._journal:
                self._journal.note(ingredients=programs.ingredients)
            yield place, answer
            started = time.perf_counter()

    def _check_witnesses(self, affordable: int) -> None:
        """Try again points that once worked. Failures from the journal have had their check."""
        journal, streak = self._journal, self._streak
        are_new = any(key_of(x) in self._paid for x, _ in streak.failures)
        witnesses, paid = streak.witnesses(), []
        for x in witnesses[:affordable] if streak.failures else []:
            if journal and (entry := journal.recall_repeat(x)):
                self.replayed += journal.was_found(entry)
                record = self.scoring.record(x, entry.answer, "check")
            elif are_new:
                ((_, answer),) = self._pay([Request(x)])
                paid.append(record := self.scoring.record(x, answer, "check"))
            else:
                break
            self.rounds += 1
            self._checks.append(self._announce(record))
            if not record.answer.failure:
                break
        if paid and (failure := paid[-1].answer.failure):
            if journal:
                journal.withdraw([x for x, _ in streak.failures + journal.streak.failures])
            raise Outage(str(failure))
        if journal:
            journal.append(*(self.scoring.entry(each)._replace(repeat=True) for each in paid))
        streak.clear()

    def _announce(self, record: Record) -> Record:
        self.on_record(record)
        return record
