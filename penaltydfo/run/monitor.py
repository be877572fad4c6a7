"""Passes the events of a run to whoever is watching: the progress display, and the callback."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.settings import Settings
from penaltydfo.report.render.progress import Progress, Snapshot
from penaltydfo.run.numerics import Numerics
from penaltydfo.solver.task import Status
from penaltydfo.support.arrays import Array


class Monitor:
    def __init__(self, evaluator: Evaluator, settings: Settings, progress: Progress | None) -> None:
        self._evaluator, self._settings, self._progress = evaluator, settings, progress
        self.numerics = Numerics()
        self._snapshot = Snapshot(budget=evaluator.budget)
        self.statuses: list[tuple[int, Snapshot]] = []  # each with the evaluations before it
        self.allowed: Callable[[], Array | float] = lambda: (
            settings.feasibility_tol or settings.tolerance
        )
        self.within_reach: Callable[[], float] = lambda: np.nan  # as the current search thinks
        self._sign = evaluator.problem.sign
        self.iterations = 0  # of all the searches
        self.is_redundant: Callable[[Record], bool] = lambda record: False  # a search from there
        self.was_stopped = False  # by the callback
        self._best: Record | None = None
        evaluator.on_record = self._on_record

    def notify(self, record: Record, status: Status) -> bool:
        """Of an iteration that begins at this design. False if the search is to stop."""
        self.iterations += 1
        self._evaluator.prune_folders(record)
        if self.is_redundant(record):
            return False
        self._snapshot = self._snapshot._replace(
            iteration=self.iterations,
            criticality=status.criticality, sigma=status.sigma, radius=status.radius,
        )  # fmt: skip
        self.statuses.append((len(self._evaluator.records), self._snapshot))
        if self._progress:
            self._progress.update(self._snapshot)
        if callback := self._settings.callback:
            state = OptimizeResult(
                x=record.x.copy(), fun=self._sign * record.objective, maxcv=record.violation,
                nit=self.iterations, nfev=len(self._evaluator.records),
                criticality=status.criticality, sigma=status.sigma, radius=status.radius,
            )  # fmt: skip
            try:
                with self.numerics.for_the_user():
                    answer = callback(state)
            except StopIteration:
                answer = True
            self.was_stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return not self.was_stopped

    def _on_record(self, record: Record) -> None:
        if self._progress is None:
            return
        evaluator, now = self._evaluator, self._snapshot
        if record.values is not None:
            if self._best is None:
                self._progress.begin(evaluator.scoring.layout, bool(self._settings.gap_tol))
            standing = partial(evaluator.scoring.standing, tolerance=self.allowed())
            self._best = best = min(self._best or record, record, key=standing)
            now = now._replace(
                x=best.x, objective=self._sign * best.objective, violation=best.violation,
                is_feasible=standing(best).is_feasible,
                to_gain=max(best.objective - self.within_reach(), 0.0),
                wanted_gap=self._settings.wanted_gap(best.objective),
            )  # fmt: skip
        elif self._best and not now.failures:
            self._progress.failed(str(record.answer.failure))
        self._snapshot = now._replace(
            evaluations=now.evaluations + 1, failures=now.failures + (record.values is None),
            replayed=evaluator.replayed, budget=evaluator.budget,
        )  # fmt: skip
        if self._best:
            self._progress.update(self._snapshot)
