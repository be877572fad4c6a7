"""The solver's oracle: passes points to the evaluator, and events to whoever is watching."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.layout import Layout
from penaltydfo.report.progress import Snapshot
from penaltydfo.run.numerics import Numerics
from penaltydfo.run.settings import Request
from penaltydfo.solver.search.oracle import Sample, Status
from penaltydfo.support.arrays import Array


class Stopped(Exception):
    """The callback asked to stop."""


class Observer(Protocol):
    def start(self, budget: int) -> None: ...

    def begin(self, layout: Layout) -> None: ...

    def update(self, snapshot: Snapshot) -> None: ...

    def failed(self, cause: str) -> None: ...


class Monitor:
    def __init__(self, evaluator: Evaluator, request: Request, observer: Observer | None) -> None:
        self._evaluator, self._callback, self._observer = evaluator, request.callback, observer
        self._variables = evaluator.problem.variables
        self._free = self._variables.free
        self.numerics = Numerics()
        self._snapshot = Snapshot(budget=request.budget)
        self.statuses: list[tuple[int, Snapshot]] = []  # each with the evaluations before it
        self.allowed: Callable[[], Array | float] = lambda: request.allowed_violation
        self._sign = -1.0 if evaluator.problem.is_maximised else 1.0
        self.iterations = 0  # of all the searches
        self.on_iteration: Callable[[Record], None] = lambda record: None
        self._best: Record | None = None
        evaluator.on_record = self._on_record

    @property
    def width(self) -> int:
        return self._evaluator.width

    def evaluate(self, points: Sequence[Array], purpose: str) -> list[Sample]:
        with self.numerics.for_the_user():
            records = self._evaluator.evaluate([self.expand(x) for x in points], purpose)
        return self._samples(records)

    def latecomers(self) -> list[Sample]:
        return self._samples(self._evaluator.latecomers())

    def resolution(self, x: Array) -> Array:
        return self._evaluator.resolution(self.expand(x))[self._free]

    def notify(self, status: Status) -> None:
        self.iterations += 1
        record = self._evaluator.record_at(self.expand(status.x))
        self._evaluator.prune_folders(record)
        self.on_iteration(record)
        self._snapshot = self._snapshot._replace(
            iteration=self.iterations,
            criticality=status.criticality, sigma=status.sigma, radius=status.radius,
        )  # fmt: skip
        self.statuses.append((len(self._evaluator.records), self._snapshot))
        if self._observer:
            self._observer.update(self._snapshot)
        if self._callback:
            objective, violation = self._evaluator.scoring.assess(status.values)
            state = OptimizeResult(
                x=self.expand(status.x), fun=self._sign * objective, maxcv=violation,
                nit=self.iterations, nfev=len(self._evaluator.records),
                criticality=status.criticality, sigma=status.sigma, radius=status.radius,
            )  # fmt: skip
            try:
                with self.numerics.for_the_user():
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

    def _samples(self, records: list[Record]) -> list[Sample]:
        return [Sample(record.x[self._free], record.values) for record in records]

    def _on_record(self, record: Record) -> None:
        if self._observer is None:
            return
        evaluator, now = self._evaluator, self._snapshot
        if record.values is not None:
            if self._best is None:
                self._observer.begin(evaluator.scoring.layout)
            standing = partial(evaluator.scoring.standing, allowed=self.allowed())
            self._best = best = min(self._best or record, record, key=standing)
            now = now._replace(
                x=best.x, objective=self._sign * best.objective, violation=best.violation,
                is_feasible=standing(best)[0] == 0,
            )  # fmt: skip
        elif self._best and not now.failures:
            self._observer.failed(record.failure)
        self._snapshot = now._replace(
            evaluations=now.evaluations + 1, failures=now.failures + (record.values is None),
            replayed=evaluator.replayed, budget=evaluator.budget,
        )  # fmt: skip
        if self._best:
            self._observer.update(self._snapshot)
