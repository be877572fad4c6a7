"""Runs the solver on a problem, and makes a Result however the run ends."""

import time
from contextlib import ExitStack, closing, suppress

import numpy as np

from penaltydfo.evaluation.call import Call
from penaltydfo.evaluation.evaluator import BudgetSpent, Evaluator, Record
from penaltydfo.evaluation.journal import Journal
from penaltydfo.evaluation.workers import open_workers
from penaltydfo.problem.model_source import ModelBox
from penaltydfo.problem.problem import Problem
from penaltydfo.result import Result
from penaltydfo.run.assembly import assemble
from penaltydfo.run.monitor import Monitor, Observer, Stopped
from penaltydfo.run.request import Request
from penaltydfo.solver.ending import Ending
from penaltydfo.solver.oracle import Task
from penaltydfo.solver.solver import Constraints, Solver


def run(problem: Problem, request: Request, observer: Observer | None = None) -> Result:
    started = time.perf_counter()
    call = Call(ModelBox(problem.model) if problem.model else problem.box, request.skip_errors)
    with ExitStack() as resources:
        journal = None
        if request.journal:
            journal = Journal(request.journal, problem, request.accept_changes)
            resources.enter_context(closing(journal))
        workers = resources.enter_context(open_workers(call, request.workers, request.batch_size))
        evaluator = Evaluator(problem, workers, journal, request.budget)
        monitor = Monitor(evaluator, request, observer)
        solver = _make_solver(evaluator.start(), evaluator, monitor, request)

        def finish(ending: Ending) -> Result:
            result = assemble(ending, solver, evaluator, monitor, request)
            result.seconds = time.perf_counter() - started
            return result

        # The solver tests for overflow itself, and must not print NumPy's warnings.
        with np.errstate(all="ignore"):
            try:
                return finish(solver.run())
            except BudgetSpent:
                return finish(Ending("budget"))
            except Stopped:
                return finish(Ending("stopped", cause="the callback"))
            except KeyboardInterrupt:
                return finish(Ending("stopped", cause="an interrupt"))
            except Exception as error:
                with suppress(Exception):  # nothing may hide the user's own error
                    cause = f"{type(error).__name__}: {error}"
                    partial = finish(Ending("evaluation_failed", cause=cause))
                    error.partial_result = partial  # type: ignore[attr-defined]
                    error.add_note("The best point so far is in this error's `partial_result`.")
                raise


def _make_solver(first: Record, evaluator: Evaluator, monitor: Monitor, request: Request) -> Solver:
    assert first.values is not None
    problem, layout = evaluator.problem, evaluator.layout
    variables, free = problem.variables, problem.variables.free
    task = Task(
        x0=variables.x0[free],
        values=first.values,
        lower=variables.lower[free],
        upper=variables.upper[free],
        scale=variables.scale[free],
        noise=problem.noise_levels(layout),
        known_jacobian=layout.known_jacobian[:, free],
        tolerance=request.tolerance,
    )
    goal = evaluator.outer or Constraints(layout.equality, request.norm)
    return Solver(task, goal, monitor, request.settings)
