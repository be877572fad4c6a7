"""The job that a problem takes."""

from typing import Protocol

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.jobs.built.job import AsBuilt
from penaltydfo.jobs.fronts.tracing import Tracing
from penaltydfo.jobs.optimisation import Conclusion, Optimisation
from penaltydfo.jobs.scenarios.governing import Governing
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.run.runs import Runs
from penaltydfo.solver.verdict.ending import Reason


class WholeJob(Protocol):
    """Either gives None if the budget or the user has ended it before any design was judged."""

    def run(self) -> Conclusion | None: ...

    def cut_short(self, reason: Reason) -> Conclusion | None: ...


def whole_job(problem: Problem, runs: Runs, start: Record) -> WholeJob:
    """`start` is a single run."""
    x = start.x[: len(problem.variables.x0)]
    if isinstance(problem, WorstCase) and not Scoring(problem).allows(x):
        x = problem.variables.x0
    if problem.second:
        return Tracing(runs, problem, x)
    if isinstance(problem, WorstCase):
        return (AsBuilt if problem.toleranced else Governing)(runs, problem, [x])
    return Optimisation(runs, start)
