"""One design, run in every case and as some of its parts."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.scenarios.marks import Marks
from penaltydfo.jobs.scenarios.yardstick import Yardstick
from penaltydfo.problem.answer import Failure
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.run.runs import Runs
from penaltydfo.support.arrays import Array

Make = Callable[[Sequence[Array]], Sequence[Record | None]]  # None for a run that is not to be had
Allowed = Mapping[tuple[str, str], float]


def maker(runs: Runs) -> Make:
    def make(points: Sequence[Array]) -> list[Record]:
        with runs.monitor.numerics.for_the_user():
            return runs.evaluator.source.evaluate(points, "case")

    return make


class Inspection:
    def __init__(
        self, problem: WorstCase, x: Array, make: Make, allowed: Allowed,
        only: Sequence[Scenario] = (),
    ) -> None:  # fmt: skip
        """It begins with all the cases and what the problem watches, or with `only` these."""
        self.problem, self.x, self._make, self._allowed = problem, x, make, allowed
        self.runs: dict[Scenario, Record] = {}
        self.failures: dict[Scenario, Failure] = {}
        self.is_whole = True  # whether every run that it wanted was to be had
        self.is_proven = not problem.toleranced  # whether the parts that were not run hold too
        self.lapses: list[Scenario] = []  # whose runs have failed, while those around them work
        self._run(
            only or [*map(Scenario, range(len(problem.conditions.cases))), *problem.scenarios]
        )
        self.marks = self._marks(is_known=False)
        self._mark()

    @property
    def failure(self) -> str:
        """The first, in words."""
        causes = (f"{self.problem.name_of(each)}: {why}" for each, why in self.failures.items())
        return next(causes, "")

    def add(self, scenarios: Iterable[Scenario]) -> None:
        self._run(each for each in scenarios if each not in self.runs)
        self._mark()

    def of_known_quantities(self, parts: Iterable[Scenario]) -> Marks:
        """In every case, and for these parts. It takes no run."""
        marks, cases = self._marks(is_known=True), range(len(self.problem.conditions.cases))
        wanted = dict.fromkeys([*map(Scenario, cases), *parts])
        marks.update({each: marks.yardstick.marks(each, {}) for each in wanted})
        return marks

    def _run(self, scenarios: Iterable[Scenario]) -> None:
        problem, new = self.problem, list(dict.fromkeys(scenarios))
        records = self._make([problem.run_at(self.x, each) for each in new])
        for scenario, record in zip(new, records, strict=False):
            if record is None:
                self.is_whole = False
            elif failure := problem.in_case(scenario.case).judged(record.x, record.answer).failure:
                self.failures[scenario] = failure
            else:
                self.runs[scenario] = record

    def _marks(self, is_known: bool) -> Marks:
        nominal = {s.case: run.answer.outputs for s, run in self.runs.items() if not s.offsets}
        return Marks(Yardstick(self.problem, self.x, nominal, is_known), self._allowed)

    def _mark(self) -> None:
        for scenario, record in self.runs.items():
            if scenario not in self.marks:
                self.marks[scenario] = self.marks.yardstick.marks(scenario, record.answer.outputs)
