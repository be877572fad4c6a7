"""Runs the solver on a problem, and makes a Result however the run ends."""

import io
import time
from contextlib import ExitStack, closing, nullcontext, suppress

import numpy as np

from penaltydfo.evaluation.audit import Audit
from penaltydfo.evaluation.call import Call
from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.program import binding
from penaltydfo.evaluation.program.finding import find_programs
from penaltydfo.evaluation.program.folders import Keeper
from penaltydfo.evaluation.workers import cluster
from penaltydfo.evaluation.workers.executors import (
    ExecutorWorkers,
    LocalWorkers,
    MappedWorkers,
    Workers,
)
from penaltydfo.journal.journal import Journal
from penaltydfo.journal.outage import Outage
from penaltydfo.problem.problem import Problem, positive_count
from penaltydfo.readers.fingerprint import ingredients
from penaltydfo.readers.model_box import ModelBox
from penaltydfo.report import wording
from penaltydfo.report.progress import Progress
from penaltydfo.result import Result
from penaltydfo.run.assembly import assemble
from penaltydfo.run.monitor import Monitor, Observer, Stopped
from penaltydfo.run.searches import Searches
from penaltydfo.run.settings import Request
from penaltydfo.solver.verdict.ending import Ending
from penaltydfo.support.notices import Notices


def run(
    problem: Problem,
    request: Request,
    observer: Observer | None = None,
    notices: Notices | None = None,
    memory: io.BytesIO | None = None,
) -> Result:
    """`memory` serves as the journal if the request has none."""
    notices, problem = notices or Notices(), binding.on_the_grid(problem)
    found = find_programs(problem.box)
    for doubt in binding.doubts(problem, found):
        notices.warn(doubt)
    with ExitStack() as resources:
        journal = None
        if store := request.journal or memory:
            journal = Journal(store, problem, ingredients(found), request.accept_changes, notices)
            resources.enter_context(closing(journal))
            journal.refuse_misspelt_outputs()
        workers = resources.enter_context(closing(_open_workers(problem, request, notices)))
        if found and isinstance(workers, ExecutorWorkers):
            workers.guard_programs()
        if observer:
            observer.start(request.budget)
        audit = Audit(problem, journal, workers, notices) if journal else None
        return Run(problem, request, workers, journal, notices, audit, observer).result()


def run_showing(
    problem: Problem, request: Request, progress: bool, memory: io.BytesIO | None = None
) -> Result:
    with Progress(problem) if progress else nullcontext() as display:
        return run(problem, request, display, memory=memory)


def _open_workers(problem: Problem, request: Request, notices: Notices) -> Workers:
    box, workers = binding.match_names(problem), request.workers
    call = Call(ModelBox(problem.model, box) if problem.model else box, request.skip_errors)
    if cluster.is_dask(workers):
        return cluster.DaskWorkers(call, workers, request.batch_size, notices.say)
    if hasattr(workers, "submit"):
        return ExecutorWorkers(call, workers, request.batch_size)
    if callable(workers):
        return MappedWorkers(call, workers, request.batch_size)
    if request.batch_size is not None:
        raise ValueError("batch_size goes with an executor; a number of workers is its own")
    count = positive_count(workers, "workers (a count or an executor)")
    return LocalWorkers(call, count) if count > 1 else Workers(call)


class Run:
    """Usually one attempt. It is replayed when its ending rested on values that have changed."""

    def __init__(
        self,
        problem: Problem,
        request: Request,
        workers: Workers,
        journal: Journal | None,
        notices: Notices,
        audit: Audit | None = None,
        observer: Observer | None = None,
    ) -> None:
        self._problem, self._request, self._workers = problem, request, workers
        self._journal, self._observer, self._notices = journal, observer, notices
        self._audit, self._keeper, self._best_folder = audit, Keeper(), ""
        self._started = time.perf_counter()

    def result(self) -> Result:
        try:
            if self._audit:
                self._audit.begin()
        except Outage as outage:
            raise ValueError(f"the evaluation at x0 failed: {outage}") from None
        try:
            while (result := self._attempt()) is None:
                pass
        finally:
            self._keeper.keep_only(self._best_folder)
        return self._timed(result)

    def _attempt(self) -> Result | None:
        request = self._request
        if self._journal:
            self._journal.rewind()
        self._evaluator = Evaluator(
            self._problem, self._workers, self._journal, request.budget, self._keeper
        )
        self._monitor = Monitor(self._evaluator, request, self._observer)
        self._searches = Searches(self._evaluator, self._monitor, request)
        try:
            result = self._finish(self._searches.run())
            return result if self._is_fresh(result) else None
        except Outage as outage:
            return self._finish(Ending("evaluation_failed", cause=wording.outage(str(outage))))
        except Stopped:
            return self._finish(Ending("stopped", cause="the callback"))
        except KeyboardInterrupt:
            if self._journal:
                self._journal.withdraw_shutdown_failures()
            return self._finish(Ending("stopped", cause="an interrupt"))
        except Exception as error:
            with suppress(Exception):  # nothing may hide the user's own error
                cause = f"Ended by an error: {type(error).__name__}: {error}"
                partial = self._finish(Ending("evaluation_failed", cause=cause))
                error.partial_result = partial  # type: ignore[attr-defined]
                error.add_note("The best point so far is in this error's `partial_result`.")
            raise

    def _is_fresh(self, result: Result) -> bool:
        if self._journal is None or self._audit is None:
            return True
        if result.reason == "evaluation_failed" and self._journal.withdraw_inherited_failures():
            return False
        evidence = [] if result.reason == "budget" else self._evaluator.evidence
        return self._audit.confirms([result.x, *evidence])

    def _finish(self, ending: Ending) -> Result:
        with np.errstate(all="ignore"):
            result = assemble(ending, self._searches, self._evaluator, self._monitor, self._request)
        self._best_folder = result.folder
        result.warnings = self._notices.warnings + result.warnings
        return self._timed(result)

    def _timed(self, result: Result) -> Result:
        result.seconds = time.perf_counter() - self._started
        return result
