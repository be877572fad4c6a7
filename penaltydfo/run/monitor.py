"""Passes the events of a run to whoever is watching: the progress display, and the callback."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.evaluation.designs import Designs
from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.studies.one_run import OneRun
from penaltydfo.report.render.progress import Progress, Snapshot
from penaltydfo.run.numerics import Numerics
from penaltydfo.solver.task import Status
from penaltydfo.support.arrays import Array

_REVISED = "Further runs show that parts of this design fail. That may recur as the model learns"
_RESTATED = "The best design so far misses a limit that the search now takes in"


class Monitor:
    def __init__(self, evaluator: Evaluator, settings: Settings, progress: Progress | None) -> None:
        self._evaluator, self._settings, self._progress = evaluator, settings, progress
        self.numerics = Numerics()
        self._snapshot = Snapshot(budget=evaluator.budget)
        self.statuses: list[tuple[int, Snapshot]] = []  # each with the evaluations before it
        self._tolerance: Array | float = settings.feasibility_tol or settings.tolerance
        self.within_reach = np.nan  # the best objective that seems so to the current search
        self._scoring = evaluator.scoring  # of the designs that it follows
        self.iterations = 0  # of all the searches
        self.was_stopped = False  # by the callback
        self._best: Record | None = None
        self._revision = _RESTATED  # why a feasible design may be so no longer; it is said once
        self.on_iteration: Callable[[], None] = lambda: None
        evaluator.on_record = self._on_run

    def follow(self, designs: Designs, ranks: bool) -> None:
        """The best design is now the best of these if it `ranks` them, or else one to `lead`."""
        self._scoring, self._best = designs.scoring, None
        self._revision = _RESTATED if ranks else _REVISED
        if ranks:
            designs.on_record = self._on_design
        self._tolerance = self._settings.feasibility_tol or self._settings.tolerance

    def follow_rescored(self) -> None:
        """The evaluator's own runs, after their pieces have changed."""
        self._scoring, self._best = self._evaluator.scoring, None
        self._tolerance = self._settings.feasibility_tol or self._settings.tolerance
        if not isinstance(self._evaluator.problem, OneRun):
            usable = (each for each in self._evaluator.records if each.values is not None)
            self._best = min(usable, key=partial(self._scoring.standing, tolerance=self._tolerance))

    def lead(self, record: Record) -> None:
        """With the objective and the violation that a model gives it."""
        if self._progress:
            self._show(record, is_feasible=not record.violation)
            self._progress.update(self._snapshot)

    def announce(self, task: str) -> None:
        """What a job turns to next."""
        if self._progress and self._snapshot.evaluations > self._snapshot.replayed:
            self._progress.say(task)

    def begin_iteration(self, record: Record, tolerance: Array, is_scattered: bool) -> None:
        """At this design, with the violation up to which each term counts as met."""
        self.iterations, self._tolerance = self.iterations + 1, tolerance
        self._evaluator.prune_folders(record, is_scattered)
        self.on_iteration()

    def notify(self, record: Record, status: Status) -> bool:
        """False if the search is to stop."""
        self._snapshot = self._snapshot._replace(
            iteration=self.iterations,
            criticality=status.criticality, sigma=status.sigma, radius=status.radius,
        )  # fmt: skip
        self.statuses.append((len(self._evaluator.records), self._snapshot))
        if self._progress:
            self._progress.update(self._snapshot)
        if callback := self._settings.callback:
            state = OptimizeResult(
                x=record.x.copy(), fun=self._scoring.problem.sign * record.objective,
                maxcv=record.violation, nit=self.iterations, nfev=len(self._evaluator.records),
                criticality=status.criticality, sigma=status.sigma, radius=status.radius,
            )  # fmt: skip
            try:
                with self.numerics.for_the_user():
                    answer = callback(state)
            except StopIteration:
                answer = True
            self.was_stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return not self.was_stopped

    def _on_run(self, record: Record) -> None:
        if self._progress is None:
            return
        evaluator, now = self._evaluator, self._snapshot
        if record.values is None and now.x is not None and not now.failures:
            case = evaluator.problem.at(record.x).case
            self._progress.failed(str(record.answer.failure) + f" ({case})" * bool(case))
        self._snapshot = now._replace(
            evaluations=now.evaluations + 1, failures=now.failures + (record.values is None),
            replayed=evaluator.replayed, budget=evaluator.budget,
        )  # fmt: skip
        if self._scoring is evaluator.scoring and not isinstance(evaluator.problem, OneRun):
            self._on_design(record)
        elif now.x is not None:
            self._progress.update(self._snapshot)

    def _on_design(self, record: Record) -> None:
        if self._progress is None:
            return
        if record.values is not None:
            standing = partial(self._scoring.standing, tolerance=self._tolerance)
            self._best = best = min(self._best or record, record, key=standing)
            self._show(best, standing(best).is_feasible)
        if self._snapshot.x is not None:
            self._progress.update(self._snapshot)

    def _show(self, best: Record, is_feasible: bool) -> None:
        assert self._progress
        self._progress.begin(self._scoring.layout, bool(self._settings.gap_tol))
        problem, to_gain = self._scoring.problem, best.objective - self.within_reach
        if self._snapshot.is_feasible and not is_feasible and self._revision:
            self.announce(self._revision)
            self._revision = ""
        self._snapshot = self._snapshot._replace(
            x=best.x, name=problem.objective, objective=problem.sign * best.objective,
            violation=best.violation, is_feasible=is_feasible,
            to_gain=to_gain if to_gain > 0 else np.nan,  # else the forecast is out of date
            wanted_gap=self._settings.wanted_gap(best.objective),
        )  # fmt: skip
