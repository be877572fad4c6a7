"""The solver's oracle: passes points to the evaluator, and events to whoever is watching."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.arrays import Array
from penaltydfo.evaluation.evaluator import Evaluator, Record
from penaltydfo.problem.layout import Layout
from penaltydfo.report.progress import Snapshot
from penaltydfo.run.request import Request
from penaltydfo.solver.search.oracle import Sample, Status


class Stopped(Exception):
    """The callback asked to stop."""


class Observer(Protocol):
    def begin(self, layout: Layout) -> None: ...

    def update(self, snapshot: Snapshot) -> None: ...

    def failed(self, cause: str) -> None: ...


class Monitor:
    def __init__(self, evaluator: Evaluator, request: Request, observer: Observer | None) -> None:
        self._evaluator, self._callback, self._observer = evaluator, request.callback, observer
        self._variables = evaluator.problem.variables
        self._free = self._variables.free
        self._float_errors: dict[str, Any] = dict(np.geterr())  # the user's, not the solver's
        self._snapshot = Snapshot(budget=request.budget)
        self.statuses: list[tuple[int, Snapshot]] = []  # each with the evaluations before it
        evaluator.on_record = self._on_record

    @property
    def width(self) -> int:
        return self._evaluator.width

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Sample]:
        with np.errstate(**self._float_errors):
            records = self._evaluator.evaluate([self.expand(x) for x in points], purpose)
        return [Sample(record.x[self._free], record.values) for record in records]

    def notify(self, status: Status) -> None:
        objective, violation = self._evaluator.scoring.assess(status.values)
        self._snapshot = self._snapshot._replace(
            iteration=status.iteration, objective=objective, violation=violation,
            criticality=status.criticality, sigma=status.sigma, radius=status.radius,
        )  # fmt: skip
        self.statuses.append((len(self._evaluator.records), self._snapshot))
        if self._observer:
            self._observer.update(self._snapshot)
        if self._callback:
            state = OptimizeResult(
                x=self.expand(status.x), fun=objective, maxcv=violation, nit=status.iteration,
                nfev=len(self._evaluator.records), criticality=status.criticality,
                sigma=status.sigma, radius=status.radius,
            )  # fmt: skip
            try:
                with np.errstate(**self._float_errors):
                    answer = self._callback(state)
            except StopIteration:
                raise Stopped from None
            if isinstance(answer, bool | np.bool_) and answer:
                raise Stopped

    def expand(self, x: Array) -> Array:
        """With the fixed variables put back."""
        full = self._variables.x0.copy()
        full[self._free] = x
        return full

    def _on_record(self, record: Record) -> None:
        if self._observer is None:
            return
        snapshot = self._snapshot
        if not snapshot.evaluations:
            if record.values is None:
                return
            self._observer.begin(self._evaluator.scoring.layout)
            snapshot = snapshot._replace(objective=record.objective, violation=record.violation)
        elif record.values is None and not snapshot.failures:
            self._observer.failed(record.failure)
        self._snapshot = snapshot._replace(
            evaluations=snapshot.evaluations + 1,
            failures=snapshot.failures + (record.values is None),
            replayed=self._evaluator.replayed,
        )
        self._observer.update(self._snapshot)
