"""Find both ends of a front, and then put points where its curve is least known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penaltydfo.jobs.built.job import AsBuilt
from penaltydfo.jobs.fronts import points
from penaltydfo.jobs.fronts.curve import Curve, Knot, Probe
from penaltydfo.jobs.optimisation import Conclusion, Optimisation, Traced
from penaltydfo.jobs.scenarios.governing import Governing, inspect_without_runs
from penaltydfo.jobs.searches import NoStart
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import share_of
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.run.local_search import LocalSearch, Plan
from penaltydfo.run.runs import Runs
from penaltydfo.solver.task import BudgetSpent, Scouting
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array

_FOR_POINTS = 0.6  # of the tolerance: the gap that a point's search is given
_VAGUE = 0.75  # of the tolerance: a point's own doubt
_MOST_PROBES = 200


class _NoFront(Exception):
    """The first search has found no feasible design, or one has found no end."""


class _Found(NamedTuple):
    """A feasible end of a search, and its place on the curve."""

    conclusion: Conclusion
    knot: Knot

    @property
    def x(self) -> Array:
        return self.conclusion.end.record.x


class Tracing:
    """Each point is scouted. Only the ends get a verdict of their own, once the units are known."""

    def __init__(self, runs: Runs, problem: Problem, x: Array) -> None:
        self._runs, self._problem, self._x = runs, problem, x
        self._tolerance = share_of(str(runs.settings.gap_tol))
        self._found: list[_Found] = []  # the latest first: between equals, it had the closest look
        self._probed: list[tuple[Probe, Knot]] = []
        self._tried: set[Probe] = set()
        self._polished: set[tuple[int, float]] = set()  # ends, by their objective and its value
        self._sharpened: set[bytes] = set()  # designs
        self._end_gaps = np.full(2, np.inf)  # by their verdicts
        self._job: AsBuilt | Governing | Optimisation | None = None  # the latest
        self._latest: Conclusion | None = None

    def run(self) -> Conclusion | None:
        try:
            for aim in (0, 1):
                x = self._found[0].x if self._found else self._x
                self._solve(Probe(aim, np.inf), [x], self._runs.settings.gap_tol, Scouting.ARRIVED)
            for aim in (0, 1):
                self._refine()
                curve = self._curve()
                x = self._found[curve.kept[-aim]].x
                knot = self._solve(Probe(aim, np.inf), [x], self._gap(curve, aim), None)
                self._end_gaps[aim] = knot.gaps[aim]
            self._refine()
        except BudgetSpent:
            return self.cut_short(Reason.BUDGET)
        except _NoFront:
            return self._latest
        is_within = self._error() <= self._tolerance
        return self._conclusion(Reason.NEAR_OPTIMAL if is_within else Reason.STALLED)

    def cut_short(self, reason: Reason) -> Conclusion | None:
        if not self._found:
            found = self._job.cut_short(reason) if self._job else None
            if not found or found.inspection or not found.end.standing.is_feasible:
                return found
            self._found = [_Found(found, points.knot_of(self._problem, found.end, 0))]
        return self._conclusion(reason)

    def _error(self) -> float:
        curve = self._curve()
        return float(max(*curve.errors, *(self._end_gaps / curve.units)))

    def _curve(self) -> Curve:
        return Curve([each.knot for each in self._found], self._probed, self._tolerance)

    def _gap(self, curve: Curve, aim: int) -> float:
        return float(_FOR_POINTS * self._tolerance * curve.units[aim])

    def _refine(self) -> None:
        """Where the points' own gaps use up the tolerance, more points do not help."""
        while len(self._tried) < _MOST_PROBES:
            if self._polishes(curve := self._curve()) or self._sharpens(curve):
                continue
            wanting = [
                (span.error, place)
                for place, (span, error) in enumerate(zip(curve.spans, curve.errors, strict=False))
                if error > self._tolerance < 4 * span.error and span.probe not in self._tried
            ]
            if not wanting:
                return
            place = max(wanting)[1]
            self._tried.add(probe := curve.spans[place].probe)
            self._fill(curve, place, probe)

    def _fill(self, curve: Curve, place: int, probe: Probe) -> None:
        """A search that falls back to one side shows no break: the other branch may go on."""
        within, beyond = sorted(
            (self._found[index] for index in curve.kept[place : place + 2]),
            key=lambda each: each.knot.values[1 - probe.aim],
        )
        aim, gap, count = probe.aim, self._gap(curve, probe.aim), len(self._probed)
        first = self._solve(probe, self._starts(within, beyond, probe), gap, Scouting.ARRIVED)
        if first.values[aim] > within.knot.values[aim] - gap / 4 and len(self._probed) > count:
            second = self._solve(probe, [beyond.x, within.x], gap, Scouting.ARRIVED, is_alone=True)
            if len(self._probed) > count + 1:
                del self._probed[count + int(second.values[aim] >= first.values[aim])]

    def _polishes(self, curve: Curve) -> bool:
        for aim in (0, 1):
            if (probe := curve.polish(aim)) and (aim, curve.least[aim]) not in self._polished:
                self._polished.add((aim, curve.least[aim]))
                self._tried.add(probe)
                start = self._found[curve.kept[-aim]].x
                self._solve(probe, [start], self._gap(curve, probe.aim), Scouting.ARRIVED)
                return True
        return False

    def _sharpens(self, curve: Curve) -> bool:
        """A point that was found before the units were known may have too wide a gap for them."""
        for index, doubt in zip(curve.kept, curve.doubts, strict=True):
            knot, x = self._found[index].knot, self._found[index].x
            aim = int(knot.gaps.argmax())
            probe = Probe(aim, float(knot.values[1 - aim]))
            if doubt > _VAGUE * self._tolerance and x.tobytes() not in self._sharpened:
                found = self._solve(probe, [x], self._gap(curve, aim), Scouting.ARRIVED)
                self._sharpened |= {x.tobytes(), self._found[0].x.tobytes()}
                if self._found[0].knot is found:
                    del self._found[index + 1]
                return True
        return False

    def _starts(self, near: _Found, far: _Found, probe: Probe) -> list[Array]:
        """Between the designs to either side; failing that, the one that keeps to the level."""
        limited, variables = 1 - probe.aim, self._problem.variables
        (within, low), (beyond, high) = (
            (each.x, each.knot.values[limited]) for each in (near, far)
        )
        share = (probe.level - low) / (high - low)
        is_positive = variables.lower > 0
        factors = np.where(is_positive, beyond, 1.0) / np.where(is_positive, within, 1.0)
        between = np.where(is_positive, within * factors**share, within + share * (beyond - within))
        return [variables.clip(np.where(variables.free, between, within)), within]

    def _solve(
        self,
        probe: Probe,
        starts: list[Array],
        gap: float | str | None,
        scouts: Scouting | None,
        is_alone: bool = False,
    ) -> Knot:
        """`is_alone`: without the earlier runs, whose best it would go on from."""
        problem = points.problem_for(self._problem, probe)
        self._runs.monitor.announce(_task_of(problem, probe, is_final=not scouts))
        runs = self._runs._replace(settings=replace(self._runs.settings, gap_tol=gap))
        self._job = self._job_for(runs, problem, starts, scouts, is_alone)
        self._latest = found = self._job.run()
        if not found or found.end.reason is Reason.BUDGET:
            raise BudgetSpent
        end = found.end
        if end.reason is Reason.UNBOUNDED or not (self._found or end.standing.is_feasible):
            raise _NoFront
        knot = points.knot_of(self._problem, end, probe.aim)
        if end.standing.is_feasible:
            self._found.insert(0, _Found(found, knot))
            first = self._found[self._curve().kept[0]].conclusion
            runs.evaluator.source.keep_folder_of(first.end.record)
        if end.standing.is_feasible and np.isfinite(knot.gaps).all():
            self._probed.append((probe, knot))
        return knot

    def _job_for(
        self,
        runs: Runs,
        problem: Problem,
        starts: list[Array],
        scouts: Scouting | None,
        is_alone: bool,
    ) -> AsBuilt | Governing | Optimisation:
        if isinstance(problem, WorstCase) and problem.toleranced:
            return AsBuilt(
                runs, problem, starts, scouts, self._job if isinstance(self._job, AsBuilt) else None
            )
        if isinstance(problem, WorstCase):
            before = self._job if isinstance(self._job, Governing) else None
            return Governing(runs, problem, starts, scouts, before)
        seen = runs.seen_as(problem)
        if not (start := seen.first_start(starts)):
            raise NoStart("a design that has worked before")
        return Optimisation(seen, start, scouts, recalls=not is_alone)

    def _conclusion(self, reason: Reason) -> Conclusion:
        """Its end is the first point, seen as a design for the first objective alone."""
        curve, stated = self._curve(), self._problem
        rows = [self._found[index].conclusion for index in curve.kept]
        source = self._runs.evaluator.source
        for end in (each.end for each in rows):  # so that a changed simulation runs them again
            source.evidence += map(
                source.record_at, end.formulation.scoring.problem.runs_for(end.record.x)
            )
        first, seen = rows[0].end, rows[0].end.formulation.scoring.problem
        own = {key: getattr(stated, key) for key in ("objective", "sign", "second", "limits")}
        runs = self._runs.seen_as(replace(seen, **own), [first.record.x])
        plan = Plan(runs.evaluator.record_at(first.record.x), stated.variables.free)
        end = LocalSearch(runs, plan).cut_short(reason, everywhere=False)
        error = self._error() if reason in (Reason.NEAR_OPTIMAL, Reason.STALLED) else np.nan
        error = error if error < np.inf else np.nan
        solution = replace(
            end.solution, gap=error * curve.units[0], gap_limit=self._tolerance * curve.units[0],
            scale=end.formulation.own(first.formulation.spread(first.solution.scale, 1.0), 1.0),
            is_validated=True,
        )  # fmt: skip
        end = replace(end, solution=solution)
        inspection = inspect_without_runs(end, runs) if rows[0].inspection else None
        if inspection and (checked := rows[0].inspection):
            inspection.add(checked.runs)
            inspection.is_proven = checked.is_proven
        return Conclusion(end, runs, None, inspection, Traced(rows, curve, error), rows[0].as_built)


def _task_of(problem: Problem, probe: Probe, is_final: bool) -> str:
    (name, sign), (other, other_sign) = problem.aims
    task = f"{'Confirming' if is_final else 'Seeking'} the {'least' if sign > 0 else 'most'} {name}"
    level = f" with {other} {'<=' if other_sign > 0 else '>='} {other_sign * probe.level:.4g}"
    return task + level * bool(np.isfinite(probe.level))
