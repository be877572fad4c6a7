"""The oracle of one search: it takes points from its formulation to the evaluator, and back."""

from collections.abc import Callable, Sequence

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.run.formulation import Formulation
from penaltydfo.run.runs import Runs
from penaltydfo.solver.task import Point, Sample, Status
from penaltydfo.support.arrays import Array


class SearchOracle:
    def __init__(self, formulation: Formulation, runs: Runs) -> None:
        self._formulation, self._runs = formulation, runs
        self._evaluator, self._monitor = runs.evaluator, runs.monitor
        self._since = len(runs.evaluator.records)
        self.gives_up: Callable[[Record, Standing], bool] | None = None

    @property
    def width(self) -> int:
        return self._evaluator.width

    @property
    def left(self) -> int:
        return self._evaluator.left

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Sample]:
        """A design that a known limit rules out fails without a run."""
        formulation = self._formulation
        records = self._runs.make([formulation.design(x) for x in points], purpose)
        return [
            formulation.sample(record, x) if record else Sample(x, None)
            for x, record in zip(points, records, strict=False)
        ] + self._samples([each for each in records[len(points) :] if each])

    def points(self) -> list[Point]:
        return self._formulation.points(self._evaluator.records[self._since :])

    def repeat(self, points: Sequence[Array]) -> list[Sample]:
        with self._monitor.numerics.for_the_user():
            records = self._evaluator.repeat([self._formulation.design(x) for x in points])
        return list(map(self._formulation.sample, records, points))

    def latecomers(self) -> list[Sample]:
        return self._samples(self._evaluator.latecomers())

    def resolution(self, x: Array) -> Array:
        formulation, design = self._formulation, self._formulation.design(x)
        spacing = self._evaluator.resolution(design) / formulation.logs.stretch(design)
        return formulation.own(spacing, 0.0)

    def notify(self, status: Status) -> bool:
        record = self._evaluator.record_at(self._formulation.design(status.x))
        tolerance = self._formulation.by_term(status.tolerance)
        self._monitor.begin_iteration(record, tolerance, status.is_scattered)
        scoring = self._evaluator.scoring
        if self.gives_up and self.gives_up(record, scoring.standing(record, tolerance)):
            return False
        return self._monitor.notify(record, status)

    def expect(self, objective: float) -> None:
        self._monitor.within_reach = objective

    def _samples(self, records: list[Record]) -> list[Sample]:
        return [
            self._formulation.sample(record)
            for record in records
            if self._formulation.shows(record)
        ]
