"""One design, run in every case and at each limit's worst corner."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.scenarios.corners import Corners
from penaltydfo.jobs.scenarios.marks import Marks
from penaltydfo.jobs.scenarios.yardstick import Yardstick
from penaltydfo.problem.answer import Failure
from penaltydfo.problem.studies.conditions import Scenario, half_width
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.run.runs import Runs
from penaltydfo.support.arrays import TINY, Array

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
        self._run(
            only or [*map(Scenario, range(len(problem.conditions.cases))), *problem.scenarios]
        )
        self.marks = self._marks(is_known=False)
        self._mark()
        self.corners = self._corners(self.marks)

    @property
    def failure(self) -> str:
        """The first, in words."""
        causes = (f"{self.problem.name_of(each)}: {why}" for each, why in self.failures.items())
        return next(causes, "")

    def probe(self) -> None:
        """Only as far as it takes to know each tolerance's effects."""
        self._follow(self.corners.first_probes)

    def complete(self) -> None:
        self._follow(self.corners.next)

    def of_known_quantities(self) -> tuple[Marks, Corners]:
        """Likewise, and with no run."""
        marks, cases = self._marks(is_known=True), range(len(self.problem.conditions.cases))
        wanted, corners = list(map(Scenario, cases)), None
        while wanted:
            marks.update({each: marks.yardstick.marks(each, {}) for each in wanted})
            corners = corners or self._corners(marks)
            wanted = corners.next() if self.problem.toleranced and marks.yardstick.rows else []
        assert corners
        return marks, corners

    def _follow(self, wanted: Callable[[], list[Scenario]]) -> None:
        has_corners = bool(self.problem.toleranced and self.marks.yardstick.rows and self.marks)
        while has_corners and self.is_whole and not self.failures and (scenarios := wanted()):
            self._run(scenarios)
            self._mark()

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

    def _corners(self, marks: Marks) -> Corners:
        sizes, stated = np.abs(self.x[self.problem.toleranced]), self.problem.conditions.tolerances
        return Corners(
            marks, np.array(list(map(half_width, stated.values(), sizes))) / (sizes + TINY)
        )
