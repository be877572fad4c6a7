"""The oracle of one search: it takes points from its formulation to the evaluator, and back."""

from collections.abc import Sequence

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.run.formulation import Formulation
from penaltydfo.run.monitor import Monitor
from penaltydfo.solver.task import Sample, Status
from penaltydfo.support.arrays import Array


class Reshaped(Exception):
    """A formula's pieces have changed in number, so the search must take its value instead."""


class SearchOracle:
    def __init__(self, formulation: Formulation, evaluator: Evaluator, monitor: Monitor) -> None:
        self._formulation, self._evaluator, self._monitor = formulation, evaluator, monitor

    @property
    def width(self) -> int:
        return self._evaluator.width

    @property
    def left(self) -> int:
        return self._evaluator.budget - len(self._evaluator.records)

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Sample]:
        """A design that a known limit rules out fails without a run."""
        evaluator, formulation = self._evaluator, self._formulation
        designs = [evaluator.problem.grid.snap(formulation.design(x)) for x in points]
        allowed = [i for i, x in enumerate(designs) if evaluator.scoring.allows(x)]
        with self._monitor.numerics.for_the_user():
            records = evaluator.evaluate([designs[i] for i in allowed], purpose)
        if evaluator.scoring.layout.reshaped:
            raise Reshaped
        samples = [Sample(x, None) for x in points]
        for index, record in zip(allowed, records, strict=False):
            samples[index] = formulation.sample(record, points[index])
        return samples + self._samples(records[len(allowed) :])

    def record_of(self, sample: Sample) -> Record | None:
        """None if it failed."""
        return (
            None
            if sample.values is None
            else self._evaluator.record_at(self._formulation.design(sample.x))
        )

    def repeat(self, points: Sequence[Array]) -> list[Sample]:
        with self._monitor.numerics.for_the_user():
            records = self._evaluator.repeat([self._formulation.design(x) for x in points])
        return list(map(self._formulation.sample, records, points))

    def latecomers(self) -> list[Sample]:
        return self._samples(self._evaluator.latecomers())

    def resolution(self, x: Array) -> Array:
        return self._formulation.own(self._evaluator.resolution(self._formulation.design(x)), 0.0)

    def notify(self, status: Status) -> bool:
        return self._monitor.notify(
            self._evaluator.record_at(self._formulation.design(status.x)), status
        )

    def _samples(self, records: list[Record]) -> list[Sample]:
        return [
            self._formulation.sample(record)
            for record in records
            if self._formulation.shows(record)
        ]
