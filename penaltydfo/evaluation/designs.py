"""The evaluator's runs as the designs of a problem that a job has derived from the user's."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.journal.journal import key_of
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import Array


class Designs:
    """It answers as an `Evaluator` does. Each design is one run or several, scored anew."""

    def __init__(self, source: Evaluator, problem: Problem, tried: Iterable[Array] = ()) -> None:
        """Designs in `tried` become earlier ones, if their runs are there."""
        self.source, self.problem, self.scoring = source, problem, Scoring(problem)
        self.records: list[Record] = []
        self.on_record: Callable[[Record], None] = lambda record: None
        self._count, self._each = (
            len(problem.variables.x0),
            len(problem.runs_for(problem.variables.x0)),
        )
        self._known: dict[bytes, Record] = {}
        nominal = (each.x[: self._count] for each in (*source.earlier, *source.records))
        found = map(self._from_known_runs, {key_of(x): x for x in (*nominal, *tried)}.values())
        self.earlier = [each for each in found if each and each.values is not None]

    @property
    def width(self) -> int:
        return max(self.source.width // self._each, 1)

    @property
    def left(self) -> int:
        return self.source.left // self._each

    def resolution(self, x: Array) -> Array:
        spacing = self.source.resolution(self.problem.runs_for(x)[0])[: self._count]
        return spacing * self.problem.variables.continuous

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Record]:
        runs = None
        try:
            runs = self.source.evaluate(self._runs_for(points), purpose)
        finally:  # a batch that is cut short may have finished some
            for place, x in enumerate(points):
                own = runs and runs[place * self._each : (place + 1) * self._each]
                if key_of(x) not in self._known:
                    self._file(x, self._joined(x, own) if own else self._from_known_runs(x))
        return [self.record_at(x) for x in points]

    def repeat(self, points: Sequence[Array]) -> list[Record]:
        runs, each = self.source.repeat(self._runs_for(points)), self._each
        return [self._joined(x, runs[i * each : (i + 1) * each]) for i, x in enumerate(points)]

    def mean_at(self, x: Array) -> Record:
        return self._joined(x, list(map(self.source.mean_at, self.problem.runs_for(x))))

    def record_at(self, x: Array) -> Record:
        return self._known[key_of(x)]

    def latecomers(self) -> list[Record]:
        """They serve the next search."""
        self.source.latecomers()
        return []

    def _runs_for(self, points: Sequence[Array]) -> list[Array]:
        return [run for x in points for run in self.problem.runs_for(x)]

    def _file(self, asked: Array, record: Record | None) -> None:
        if record:
            self._known[key_of(asked)] = self._known[key_of(record.x)] = record
            self.records.append(record)
            self.on_record(record)

    def _from_known_runs(self, x: Array) -> Record | None:
        runs = []
        for point in self.problem.runs_for(x):
            if (run := self.source.find(point)) is None:
                return None
            runs.append(run)
        record = self._known[key_of(x)] = self._joined(x, runs)
        return record

    def _joined(self, x: Array, runs: Sequence[Record]) -> Record:
        with np.errstate(all="ignore"):
            design, answer = self.problem.joined(x, [(each.x, each.answer) for each in runs])
            return self.scoring.record(design, answer, runs[0].purpose)


Ledger = Evaluator | Designs
