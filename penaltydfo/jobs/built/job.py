"""The job of a study with tolerances."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.jobs.built.ends import inspection_of
from penaltydfo.jobs.built.model.assessment import Demands
from penaltydfo.jobs.built.model.atlas import Atlas
from penaltydfo.jobs.built.model.summary import Summary
from penaltydfo.jobs.built.proof import Proof
from penaltydfo.jobs.built.search import BuiltSearch
from penaltydfo.jobs.built.workshop import Walled, Workshop
from penaltydfo.jobs.optimisation import Conclusion, Optimisation
from penaltydfo.jobs.scenarios import watching
from penaltydfo.jobs.scenarios.governing import Governing, allowed_at
from penaltydfo.jobs.scenarios.inspection import Inspection, maker
from penaltydfo.jobs.searches import NoStart
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import Watched, WorstCase
from penaltydfo.run.local_search import End, Plan
from penaltydfo.run.runs import Runs
from penaltydfo.solver import tuning
from penaltydfo.solver.scales.scaling import hinted_scale
from penaltydfo.solver.task import BudgetSpent, Scouting
from penaltydfo.solver.verdict.ending import Cause, Reason
from penaltydfo.support.arrays import Array

_BEFORE_A_CERTIFICATE = 3e-3  # of the objective: the gap from which single scenarios take over
_SLACK = 1e-4  # of a mark's unit: what the bound may pass a limit by, beside a part that is on it


class AsBuilt:
    """The search on the model comes first. A certificate, an equality, a conflict and a region in
    which runs fail all need single scenarios. So then `Governing` goes on with the worst parts,
    and the model checks its end.
    """

    def __init__(
        self, runs: Runs, problem: WorstCase, starts: Sequence[Array],
        scouts: Scouting | None = None, before: "AsBuilt | None" = None,
    ) -> None:  # fmt: skip
        """The last of the starts is the safest."""
        self._runs, self._problem, self._starts, self._scouts = runs, problem, list(starts), scouts
        self._workshops: dict[tuple[float, ...], Workshop] = {}  # by the names that are chosen
        self._atlases: dict[tuple[float, ...], Atlas] = before._atlases if before else {}
        self._optimisation: Optimisation | None = None
        self._governing: Governing | None = before._governing if before else None
        self._found: Conclusion | None = None  # on the model
        self._has_handed_over, self._is_first = False, before is None

    def run(self) -> Conclusion | None:
        try:
            first = self._first_inspection()
            self._problem = replace(self._problem, watched=watching.fewest(first))
            if self._governing or not self._suits_the_model(first):
                return self._hand_over(first.x, self._problem.watched)
            seen = self._runs.seen_as(self._problem, [first.x], ranks=False)
            seen.monitor.announce("Searching on a model of every part within the tolerances")
            if not (start := seen.first_start([first.x, *self._starts])):
                raise NoStart(first.failure)
            self._optimisation = Optimisation(seen, start, self._scouts, make=self._search)
            return self._after(self._optimisation.run())
        except Walled as wall:
            return self._at_a_wall(wall)
        except BudgetSpent:
            return self.cut_short(Reason.BUDGET)

    def cut_short(self, reason: Reason) -> Conclusion | None:
        if (
            self._has_handed_over
            and self._governing
            and (found := self._governing.cut_short(reason))
        ):
            return self._summed_up(found)
        if self._found:
            return self._found._replace(end=self._found.end.cut(reason))
        return self._concluded(self._optimisation.cut_short(reason)) if self._optimisation else None

    def _first_inspection(self) -> Inspection:
        """The start, in every case. After a change of the study, that is where the runs ended."""
        problem, source = self._problem, self._runs.evaluator.source
        latest = [
            each.x[: len(problem.variables.x0)] for each in source.earlier[-1:] * self._is_first
        ]
        latest = [
            problem.grid.snap(problem.variables.catalogues.snap(problem.variables.clip(x)))
            for x in latest
        ]
        for x in filter(Scoring(problem).allows, [*latest, *self._starts]):
            first = Inspection(problem, x, maker(self._runs), {})
            if not first.failures:
                return first
        first = Inspection(problem, self._starts[-1], maker(self._runs), {})
        if not first.runs or (first.failures and problem.conditions.min_yield):
            raise NoStart(first.failure)
        return first

    def _suits_the_model(self, first: Inspection) -> bool:
        has_equality = any((each.lower == each.upper).any() for each in self._problem.limits)
        is_published = self._runs.settings.preset == "paper"
        is_fixed = self._problem.variables.is_fixed.all()
        return bool(self._problem.conditions.min_yield) or not (
            has_equality or is_published or is_fixed or first.failures
        )

    def _search(self, seen: Runs, plan: Plan) -> BuiltSearch:
        return BuiltSearch(self._workshop(plan.start.x, seen), seen, plan, self._wanted)

    def _wanted(self, objective: float, slope: float) -> float:
        asked = self._runs.settings.wanted_gap(objective)
        return (
            asked
            if self._runs.settings.gap_tol
            else _BEFORE_A_CERTIFICATE * max(abs(objective), slope / 20)
        )

    def _workshop(self, x: Array, seen: Runs | None = None) -> Workshop:
        problem, names = self._problem, self._problem.variables.chosen(x)
        if names not in self._atlases:
            runs = map(self._runs.evaluator.source.find, problem.runs_in_each_case(x))
            nominal = {
                i: e.answer.outputs for i, e in enumerate(runs) if e and e.values is not None
            }
            self._atlases[names] = atlas = Atlas(problem, x, nominal)
            if seen:
                atlas.declare(seen.evaluator.scoring.layout, seen.evaluator.record_at(x))
        if names not in self._workshops:
            self._workshops[names] = Workshop(self._runs, problem, self._atlases[names])
        return self._workshops[names]

    def _after(self, found: Conclusion) -> Conclusion | None:
        self._found = found = self._concluded(found)
        end, settings, problem = found.end, self._runs.settings, self._problem
        if problem.conditions.min_yield or end.reason in (Reason.BUDGET, Reason.STOPPED):
            return found
        needs_more = end.reason in (Reason.INFEASIBLE, Reason.UNBOUNDED, Reason.FAILED)
        if (settings.gap_tol or not problem.variables.continuous.any()) and not needs_more:
            return found
        summary = found.as_built
        if summary and not needs_more and summary.is_held_inside and end.solution.gap >= 0:
            if settings.is_auto or not end.reason.is_solved:
                return found
            solution = replace(
                end.solution, reason=Reason.STALLED, cause=Cause.TOLERANCE, is_validated=True
            )
            return found._replace(end=replace(end, solution=solution))
        return self._hand_over(end.record.x, self._watched(found))

    def _at_a_wall(self, wall: Walled) -> Conclusion | None:
        assert self._optimisation
        found = self._concluded(self._optimisation.cut_short(Reason.FAILED))
        if self._problem.conditions.min_yield:
            return found
        corner = Scenario.of(wall.scenario.case, np.sign(wall.scenario.offsets))
        watched = watching.with_failing(self._watched(found), corner)
        return self._hand_over(found.end.record.x, watched)

    def _watched(self, found: Conclusion) -> Watched:
        return {**self._problem.watched, **(found.as_built.watched if found.as_built else {})}

    def _hand_over(self, x: Array, watched: Watched) -> Conclusion | None:
        self._has_handed_over = True
        self._governing = Governing(
            self._runs,
            self._problem,
            [x, *self._starts],
            self._scouts,
            self._governing,
            watched,
            self._check,
        )
        found = self._governing.run()
        return self._summed_up(found) if found else self.cut_short(Reason.BUDGET)

    def _check(self, inspection: Inspection, end: End) -> None:
        """Runs the parts of a design that the search has not watched, until one is worse than it
        may be or no doubt is left.
        """
        x, problem = inspection.x, self._problem
        if inspection.failures or not (workshop := self._workshop(x)).atlas.rows:
            return
        atlas, proof, demands = workshop.atlas, Proof(workshop), Demands(workshop.atlas, problem)
        scale = _scale(problem, end)
        try:
            workshop.run(x, list(inspection.runs), "case")
            is_explored = workshop.explore(x, scale)
            for _ in range(is_explored * 2 * tuning.BUILT_PATIENCE * (atlas.space.size + 1)):
                inspection.add(inspection_of(workshop, problem, x, {}).runs)
                atlas.fit(x, scale)
                here = demands.assess(x)
                workshop.negligible = slack = (
                    _SLACK * atlas.units + tuning.NOISE_ALLOWANCE * atlas.noise
                )
                if parts := proof.worst(here, as_bad=_SLACK):
                    workshop.run(x, parts, "case")
                elif inspection.marks.missed(inspection.problem.watched).any():
                    return
                elif parts := proof.doubts(here, slack):
                    workshop.run(x, parts, "case")
                elif not (proof.run_tests(here) or proof.run_challenges(here, slack)):
                    workshop.proven[x.tobytes()] = Summary.of(here)
                    inspection.is_proven = True
                    return
        except Walled as wall:
            inspection.add([wall.scenario])

    def _concluded(self, found: Conclusion) -> Conclusion:
        end = found.end
        problem, x = end.formulation.scoring.problem, end.record.x
        assert isinstance(problem, WorstCase)
        inspection = inspection_of(self._workshop(x), problem, x, allowed_at(end))
        return self._summed_up(found._replace(inspection=inspection))

    def _summed_up(self, found: Conclusion) -> Conclusion:
        x = found.end.record.x
        if (inspection := found.inspection) and not inspection.failures:
            workshop = self._workshop(x)
            inspection.is_proven = x.tobytes() in workshop.proven or not workshop.atlas.rows
            inspection.lapses = [
                s for s, run in workshop.made[x.tobytes()].items() if run.values is None
            ]
            scale, proven = _scale(self._problem, found.end), workshop.proven.get(x.tobytes())
            return found._replace(
                as_built=proven or Summary.at(workshop.atlas, self._problem, x, scale)
            )
        return found


def _scale(problem: WorstCase, end: End) -> Array:
    variables, x = problem.variables, end.record.x
    hinted = hinted_scale(x, np.abs(x), variables.lower, variables.upper, variables.catalogues)
    return np.where(end.scale > 0, end.scale, hinted)
