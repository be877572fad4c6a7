"""Search in the scenarios that govern; check the end in all; take in those that were missed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from penaltydfo.errors import StartFailed
from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.optimisation import Conclusion, Optimisation
from penaltydfo.jobs.rehearsal import Rehearsal
from penaltydfo.jobs.scenarios import watching
from penaltydfo.jobs.scenarios.inspection import Allowed, Inspection
from penaltydfo.problem.studies.worst_case import Watched, WorstCase
from penaltydfo.run.local_search import End
from penaltydfo.run.runs import Runs
from penaltydfo.solver.task import BudgetSpent
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array

_NEAR = 0.03  # of a limit: within this, its governing scenario is watched
_REHEARSALS = 3


class Governing:
    """A search in some scenarios solves a looser problem. So its verdict holds for the whole one,
    if the design is no worse in the others.
    """

    def __init__(
        self, runs: Runs, problem: WorstCase, x: Array, scouts: bool = False,
        before: "Governing | None" = None,
    ) -> None:  # fmt: skip
        """It goes on with what `before` has watched."""
        self._problem, self._x, self._scouts = problem, x, scouts
        self._watched: Watched = before._watched if before else {}
        self._tried: list[Array] = before._designs() if before else []
        self._runs = self._seen = runs  # as single runs, and as the latest search's designs
        self._optimisation: Optimisation | None = None
        self._unchecked: Conclusion | None = None  # the latest, until another search has begun

    def run(self) -> Conclusion | None:
        try:
            return self._solve(self._problem, self._x, self._scouts)
        except BudgetSpent:
            return self.cut_short(Reason.BUDGET)

    def _designs(self) -> list[Array]:
        records = [] if self._seen is self._runs else self._seen.evaluator.records
        return self._tried + [each.x for each in records]

    def cut_short(self, reason: Reason) -> Conclusion | None:
        """With what has been run of its design."""
        if self._unchecked:
            found = self._unchecked._replace(end=self._unchecked.end.cut(reason))
        elif self._optimisation:
            found = self._optimisation.cut_short(reason)
        else:
            return None
        find = self._runs.evaluator.source.find
        inspection = Inspection(
            *_subject(found.end), lambda xs: list(map(find, xs)), _allowed(found.end)
        )
        inspection.complete()
        return found._replace(inspection=inspection)

    def _solve(self, problem: WorstCase, x: Array, scouts: bool) -> Conclusion | None:
        starts = [x]
        if not self._watched:
            starts = self._get_bearings(problem, x)
        while True:
            if (found := self._search(problem, [*starts, x, problem.variables.x0], scouts)) is None:
                return self._failed(problem)
            if found.end.reason in (Reason.BUDGET, Reason.STOPPED):
                return self.cut_short(found.end.reason)
            inspection = _inspect(self._runs, found.end)
            inspection.complete()
            missed = inspection.marks.missed(self._watched)
            if found.end.reason is Reason.INFEASIBLE or not (missed.any() or inspection.failures):
                return found._replace(inspection=inspection)
            self._watched = watching.with_failures(
                inspection.marks.watch(missed, self._watched), inspection
            )
            starts = self._after(found.end)

    def _get_bearings(self, problem: WorstCase, x: Array) -> list[Array]:
        """Sets what is watched, by a search in as few cases as may be. Gives the next starts."""
        source = self._runs.evaluator.source
        self._watched = watching.fewest(problem, source)
        if watching.is_everything(problem, self._watched):
            return [x]
        if (checked := watching.checked_before(problem, source)) is not None:
            inspection = Inspection(problem, checked, partial(_make, self._runs), {})
            inspection.complete()
            if not inspection.failures:
                self._watched = watching.near(inspection, _NEAR, {})
                return [checked]
        if not (found := self._search(problem, [x], scouts=True)) or found.end.reason in (
            Reason.BUDGET,
            Reason.STOPPED,
        ):
            return [x]
        inspection = _inspect(self._runs, end := found.end)
        inspection.probe()
        if not inspection.failures and (foreseen := self._rehearse(problem, end)) is not None:
            return [foreseen, *self._after(end)]
        inspection.complete()
        self._watched = watching.near(inspection, _NEAR, {})
        return self._after(end)

    def _rehearse(self, problem: WorstCase, end: End) -> Array | None:
        """The same loop on the surrogate. Only what holds the design at its end stays watched."""
        rehearsal, x = Rehearsal(self._seen, end.record.x, end.scale), end.record.x
        watched: Watched = {}
        for turn in range(_REHEARSALS + 1):
            inspection = Inspection(problem, x, partial(_make, rehearsal.runs), _allowed(end))
            inspection.complete()
            if inspection.failures:
                return None
            if turn == _REHEARSALS or (watched and not inspection.marks.missed(watched).any()):
                break
            watched = watching.near(inspection, np.inf if not turn else _NEAR, watched)
            if not (optimum := rehearsal.optimum(replace(problem, watched=watched), x)):
                return None
            x = optimum.record.x
        self._watched = watching.near(inspection, _NEAR, {})
        return x

    def _after(self, end: End) -> list[Array]:
        """Starts: the end itself, and then ever nearer to the user's, in case its runs fail."""
        if end.reason is Reason.UNBOUNDED:
            return []
        x, variables = end.record.x, end.formulation.scoring.problem.variables
        return [np.where(variables.free, x + s * (variables.x0 - x), x) for s in (0, 0.2, 0.6)]

    def _search(
        self, problem: WorstCase, starts: Sequence[Array], scouts: bool
    ) -> Conclusion | None:
        self._tried = self._designs()
        self._seen = runs = self._runs.seen_as(replace(problem, watched=self._watched), self._tried)
        free = problem.variables.free
        if not (
            start := next(
                filter(None, (runs.make_near([x], free, "start")[0] for x in starts)), None
            )
        ):
            return None
        self._optimisation, self._unchecked = Optimisation(runs, start, scouts), None
        self._unchecked = self._optimisation.run()
        return self._unchecked

    def _failed(self, problem: WorstCase) -> Conclusion | None:
        self._runs.evaluator.source.rule_out_outage()
        failure = next((each.answer.failure for each in self._seen.evaluator.records[::-1]), None)
        cause = f"No design was found at which every case and corner can be run: {failure}"
        if (found := self.cut_short(Reason.FAILED)) is None:
            raise StartFailed(f"the evaluation at the start failed: {failure}")
        return found._replace(cause=cause)


def _subject(end: End) -> tuple[WorstCase, Array]:
    problem = end.formulation.scoring.problem
    assert isinstance(problem, WorstCase)
    return problem, end.record.x


def _inspect(runs: Runs, end: End) -> Inspection:
    return Inspection(*_subject(end), partial(_make, runs), _allowed(end))


def _make(runs: Runs, points: Sequence[Array]) -> list[Record]:
    source = runs.evaluator.source
    with runs.monitor.numerics.for_the_user():
        return source.evaluate(points, "case")


def _allowed(end: End) -> Allowed:
    """As the search has judged its own design."""
    layout, solution = end.formulation.scoring.layout, end.solution
    problem, by_row = end.formulation.scoring.problem, layout.by_row(end.tolerance()).tolist()
    allowed = {
        (row.stated.aim, "") if row.stated.aim else (row.name, row.kind): each
        for row, each in zip(layout.rows, by_row, strict=True)
    }
    noise = 4 * float(solution.noise[: 1 + (layout.terms_of_h > 0)].max())
    return allowed | {
        (problem.key_of_aim(problem.objective), ""): noise + 1e-9 * abs(end.record.objective)
    }
