"""Runs the solver on a problem, and makes a Result however the run ends."""

import time
from contextlib import ExitStack, closing, nullcontext, suppress
from functools import partial

from penaltydfo.driver import offers, stored
from penaltydfo.driver.assembly import assemble
from penaltydfo.driver.so_far import best_so_far
from penaltydfo.errors import OwnFault, is_our_fault, is_our_memory
from penaltydfo.evaluation.audit import Audit
from penaltydfo.evaluation.call import Call
from penaltydfo.evaluation.evaluator import EVIDENCE, Evaluator
from penaltydfo.evaluation.program import binding
from penaltydfo.evaluation.program.binding import Programs
from penaltydfo.evaluation.program.folders import Keeper, sweep
from penaltydfo.evaluation.scoring import Record
from penaltydfo.evaluation.workers import cluster
from penaltydfo.evaluation.workers.executors import (
    ExecutorWorkers,
    LocalWorkers,
    MappedWorkers,
    Workers,
)
from penaltydfo.jobs.optimisation import Conclusion
from penaltydfo.jobs.searches import CalledOff, NoStart
from penaltydfo.jobs.verdict import offer_of
from penaltydfo.jobs.whole import whole_job
from penaltydfo.journal.file import JournalFile, Store
from penaltydfo.journal.header import Header
from penaltydfo.journal.journal import Journal
from penaltydfo.journal.lines import Entry, Stored
from penaltydfo.journal.outage import Outage
from penaltydfo.journal.solved import how_it_was_solved, is_solved_alike
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.report.content import wording
from penaltydfo.report.content.advice import next_steps
from penaltydfo.report.render.progress import Progress
from penaltydfo.result import UNFINISHED, Result
from penaltydfo.run.first_design import with_allowed_start
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.runs import Runs
from penaltydfo.run.zoning import Reshaped, Zoning
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.notices import Notices

_SECONDS_BETWEEN_RESULTS = 30.0
_GROWTH_BETWEEN_RESULTS = 1.5  # of the count of runs, so that a long job stores only a few


def run(
    problem: Problem,
    settings: Settings,
    progress: Progress | None = None,
    notices: Notices | None = None,
    memory: Store | None = None,
    stated: Settings | None = None,
) -> Result:
    """`memory` serves as the journal if there is none. `stated` are a study's own settings."""
    notices, problem = notices or Notices(), with_allowed_start(binding.on_the_grid(problem))
    programs, journal, audit = Programs(problem, notices), None, None
    with ExitStack() as resources:
        if store := settings.journal or memory:
            file = resources.enter_context(closing(JournalFile(store, notices, is_brief=False)))
            ingredients = programs.expected(file.contents.header)
            journal = Journal(file, problem, ingredients, settings.accept_changes)
            journal.refuse_misspelt_outputs()
        owner = str(settings.journal.absolute()) if settings.journal else ""
        call = Call(binding.match_names(problem), settings.on_error == "skip", owner)
        workers = resources.enter_context(closing(open_workers(call, settings, notices)))
        if progress:
            progress.start(settings.budget(problem.effort))
        if journal:
            audit = Audit(problem.of_runs, journal, workers, programs, notices)
            try:
                audit.begin()
            except Outage as outage:
                return _after_outage(problem, settings, journal, outage)
        how = how_it_was_solved(problem, settings, stated)
        if not (
            journal and audit and (result := _stored_result(problem, journal, audit, how, notices))
        ):
            this = Run(problem, settings, workers, journal, notices, programs, audit, progress)
            result = this.result(stores_as=how)
        if journal and owner:
            sweep(owner, result.folder, (entry.answer.folder for entry in journal.entries))
        return result


def run_showing(
    problem: Problem, settings: Settings, progress: bool, memory: Store | None = None,
    stated: Settings | None = None,
) -> Result:  # fmt: skip
    with Progress(problem) if progress else nullcontext() as display:
        return run(problem, settings, display, None, memory, stated)


def open_workers(call: Call, settings: Settings, notices: Notices) -> Workers:
    workers, width = settings.workers, settings.batch_size
    if cluster.is_dask(workers):
        return cluster.DaskWorkers(call, workers, width, notices.say)
    if hasattr(workers, "submit"):
        return ExecutorWorkers(call, workers, width)
    if callable(workers):
        return MappedWorkers(call, workers, width)
    if width is not None:
        raise ValueError("batch_size goes with an executor; a number of workers is its own")
    return LocalWorkers(call, workers) if workers > 1 else Workers(call)


def _stored_result(
    problem: Problem, journal: Journal, audit: Audit, how: Header, notices: Notices
) -> Result | None:
    """If it stands under these settings, and the simulation passes the last check."""
    started = time.perf_counter()
    while found := stored.the_end(
        journal.contents, problem, partial(is_solved_alike, now=how), how
    ):
        result, records = found.result, found.records
        number, final = next((i, r) for i, r in enumerate(records, 1) if (r.x == found.final).all())
        final = final._replace(answer=final.answer._replace(folders={result.folder: True}))
        evidence = [each for each in records if each.purpose in EVIDENCE]
        if result.reason in UNFINISHED or audit.confirms(final, number, evidence):
            result.warnings = list(dict.fromkeys(notices.warnings + result.warnings))
            if found.accepted:
                _store(journal, found.accepted)
            seconds = time.perf_counter() - started
            result.update(replayed=result.nfev, seconds=seconds, evaluation_seconds=0.0)
            return result
        journal.rewind()
    return None


def _store(journal: Journal, result: Stored) -> None:
    if result.how["stated"] and result.is_verdict:
        journal.note(solved=result.how)
    journal.store(result)


def _after_outage(problem: Problem, settings: Settings, journal: Journal, outage: Outage) -> Result:
    """Nothing recorded could be checked. It is still the best so far, unless a change is known."""
    is_doubtful = journal.change.is_doubtful or journal.accepts_changes
    if is_doubtful or not (
        result := best_so_far(problem, journal.entries, settings, "evaluation_failed")
    ):
        raise ValueError(f"the evaluation at x0 failed: {outage}") from None
    result.message = wording.outage(str(outage))
    result.advice = next_steps(result, result.message, [])
    return result


class Run:
    """Usually one attempt. It is replayed when it rested on values that have changed."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        workers: Workers,
        journal: Journal | None,
        notices: Notices,
        programs: Programs,
        audit: Audit | None = None,
        progress: Progress | None = None,
    ) -> None:
        settings = settings.for_a_trade_off() if problem.second else settings
        if isinstance(problem, WorstCase) and problem.conditions.min_yield:
            settings = settings.with_a_gap()
        self._problem, self._settings, self._workers = problem, settings, workers
        self._journal, self._progress, self._notices = journal, progress, notices
        self._programs, self._audit, self._keeper, self._best_folder = programs, audit, Keeper(), ""
        self._started = self._stored_at = time.perf_counter()
        self._stored_runs = 0
        self._evaluator: Evaluator | None = None  # of the latest attempt

    def result(self, stores_as: Header | None = None) -> Result:
        """Given how it is solved, it stores its results in the journal."""
        self._how = stores_as
        try:
            while (result := self._attempt()) is None:
                pass
        finally:
            self._keeper.keep_only(self._best_folder)
        self._store(self._timed(result))
        return result

    def packed(self, result: Result, how: Header) -> Stored:
        assert self._journal
        records, contents = self._runs.evaluator.records, self._journal.contents
        packed = stored.packed(result, records, self._final, contents, self._problem, how)
        if not (offer := self._found and offer_of(self._found, self._settings)):
            return packed
        if result.success:
            return offers.with_offer(packed, offer, {}) if self._settings.gap_tol else packed
        runs = self._runs._replace(settings=offer.settings)
        solved = assemble(offer.found, "", runs, self._problem)
        solved.warnings = self._notices.warnings + solved.warnings
        return offers.with_offer(packed, offer, stored.differences(solved, packed))

    def _store(self, result: Result) -> None:
        if not (self._journal and self._how):
            return
        _store(self._journal, self.packed(result, self._how))
        self._stored_at, self._stored_runs = time.perf_counter(), result.nfev

    def _store_now_and_then(self) -> None:
        evaluator = self._runs.evaluator.source
        is_due = time.perf_counter() - self._stored_at >= _SECONDS_BETWEEN_RESULTS
        has_grown = len(evaluator.records) > _GROWTH_BETWEEN_RESULTS * self._stored_runs
        if not (is_due and has_grown and len(evaluator.records) > evaluator.replayed):
            return
        # Cutting a trade-off short would change its course, so its runs speak for themselves.
        found = None if self._problem.second else self._job.cut_short(Reason.STOPPED)
        self._store(self._finish(found, Reason.STOPPED, "a kill or a crash"))

    def _attempt(self) -> Result | None:
        settings, problem = self._settings, self._problem
        if self._journal:
            self._journal.rewind()
        evaluator = Evaluator(
            problem.of_runs, self._workers, self._journal, settings.budget(problem.effort),
            self._keeper, self._programs,
        )  # fmt: skip
        evaluator.seconds = self._evaluator.seconds if self._evaluator else 0.0
        self._evaluator = evaluator
        monitor = Monitor(evaluator, settings, self._progress)
        self._runs = Runs(evaluator, monitor, settings, Zoning(problem))
        if self._journal and self._how:
            self._runs.monitor.on_iteration = self._store_now_and_then
        start = evaluator.start()
        self._job = whole_job(problem, self._runs, start)
        try:
            result = self._finish(self._conclusion(start), Reason.BUDGET)
            return result if self._is_fresh(result) else None
        except CalledOff:
            result = self._cut_short(Reason.STOPPED, "the callback")
            return result if self._is_fresh(result) else None
        except NoStart as failure:
            result = self._cut_short(Reason.FAILED, wording.no_start(str(failure)))
            return result if self._is_fresh(result) else None
        except Outage as outage:
            return self._cut_short(Reason.FAILED, wording.outage(str(outage)))
        except KeyboardInterrupt:
            if self._journal:
                self._journal.withdraw_shutdown_failures()
            return self._cut_short(Reason.STOPPED, "an interrupt")
        except Exception as error:
            if is_our_fault(error):
                raise self._with_partial_result(OwnFault.behind(error)) from error
            self._with_partial_result(error)
            raise

    def _conclusion(self, start: Record) -> Conclusion | None:
        """The job begins again, from all its runs, whenever the formulas get other pieces."""
        evaluator = self._runs.evaluator.source
        while True:
            try:
                self._runs.zoning.review(evaluator.records, evaluator.scoring.reshaped)
                return self._job.run()
            except Reshaped as reshaped:
                evaluator.rescore(reshaped.problem.of_runs)
                self._runs.monitor.follow_rescored()
                self._job = whole_job(reshaped.problem, self._runs, evaluator.record_at(start.x))

    def _with_partial_result(self, error: Exception) -> Exception:
        reason, cause = Reason.FAILED, f"Ended by an error: {type(error).__name__}: {error}"
        if isinstance(error, OwnFault):
            reason, cause = Reason.STOPPED, str(error)
        elif is_our_memory(error):
            reason, cause = Reason.STOPPED, "a lack of memory for penaltydfo's own work"
        for found in (partial(self._job.cut_short, reason), lambda: None):
            with suppress(Exception):  # nothing may hide the first error
                result = self._finish(found(), reason, cause)
                error.partial_result = result  # type: ignore[attr-defined]
                error.add_note("The best point so far is in this error's `partial_result`.")
                break
        return error

    def _is_fresh(self, result: Result) -> bool:
        if self._audit is None:
            return True
        if result.reason == "evaluation_failed" and not self._audit.still_fails():
            return False
        evaluator = self._runs.evaluator.source
        final = evaluator.record_at(self._final)
        number = next(i for i, record in enumerate(evaluator.records, 1) if record is final)
        if result.reason in UNFINISHED:
            return self._audit.refreshes(final, number, [])
        return self._audit.confirms(final, number, evaluator.evidence)

    def _cut_short(self, reason: Reason, cause: str) -> Result:
        return self._finish(self._job.cut_short(reason), reason, cause)

    def _finish(self, found: Conclusion | None, reason: Reason, cause: str = "") -> Result:
        """The reason is why nothing was found, if so."""
        records, self._found = self._runs.evaluator.records, found
        if found:
            result = assemble(found, cause, self._runs, self._problem)
            end = found.end
            self._final = end.formulation.scoring.problem.runs_for(end.record.x)[0]
        else:
            entries = [Entry(each.x, each.answer) for each in records]
            first = best_so_far(self._problem, entries, self._settings, reason.value)
            assert first
            if cause:
                opening = cause if reason is Reason.FAILED else wording.stopped_by(cause)
                first.message = f"{opening} {first.message}"
            result, self._final = first, next(e.x for e in records if e.values is not None)
        self._best_folder = result.folder
        result.warnings = self._notices.warnings + result.warnings
        return self._timed(result)

    def _timed(self, result: Result) -> Result:
        result.seconds = time.perf_counter() - self._started
        return result
