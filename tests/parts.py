"""Tools for testing the solver's parts one at a time."""

import numpy as np
import pytest
from hypothesis import strategies as st

from penaltydfo.options import resolve
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.steering import SteeringStepper
from penaltydfo.solver.merit.weighted_penalty import WeightedPenalty
from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.task import Sample, Task
from penaltydfo.solver.verdict.criteria import KKTCriterion

seeds = st.integers(0, 10**6)
each_polyhedral_h = pytest.mark.parametrize("h", ["max", "l1", "linf", "l1+", "linf+"])


def fitted(fitter, function, centre, steps):
    values = np.array([function(centre + step) for step in steps])
    here = function(centre)
    return fitter.fit(Neighbourhood(here, steps, values - here, 0 * values, 0 * here))


class PlainOracle:
    width, left = 1, 10**6

    def __init__(self, function):
        self.function = function

    def evaluate(self, points, purpose):
        found = [np.atleast_1d(self.function(x)).astype(float) for x in points]
        return [
            Sample(x, v if np.isfinite(v).all() else None)
            for x, v in zip(points, found, strict=True)
        ]

    def repeat(self, points):
        return self.evaluate(points, "repeat")

    def points(self):
        return []

    def latecomers(self):
        return []

    def resolution(self, x):
        return 0 * x

    def notify(self, status):
        return True

    def expect(self, objective):
        pass


def task_at(function, x, lower=-np.inf, upper=np.inf, noise=0.0, scale=1.0, equalities=0, **more):
    """`function` gives the objective and the terms."""
    x = np.array(x, dtype=float)
    values = np.atleast_1d(function(x)).astype(float)
    lower, upper, scale = (np.full(len(x), part, dtype=float) for part in (lower, upper, scale))
    equality = np.arange(len(values) - 1) < equalities
    return Task(x, values, lower, upper, scale, noise + 0 * values, equality, 1e-6, **more)


def search_at(function, *arguments, **keywords):
    """A search that has taken its first sample."""
    task = task_at(function, *arguments, **keywords)
    search = Search(task, PlainOracle(function), resolve("default", None), KernelFit)
    scaling.start_scaled(search)
    search.remember_start()
    return search


def solver_for(function, *arguments, **keywords):
    task = task_at(function, *arguments, **keywords)
    return Solver(task, "l1", PlainOracle(function), resolve("default", None))


def goal_for(search):
    penalty = WeightedPenalty(search, "l1")
    return Goal(SteeringStepper(penalty), KKTCriterion(penalty), Diagnosis(search), True)


def surround(search, distance=0.03):
    """Give the models the curvature that a finished search would have seen."""
    steps = distance * np.random.default_rng(0).normal(size=(4 * len(search.x), len(search.x)))
    for step in steps:
        search.learn(*search.evaluate([search.region().clip(step)], "step"))
