"""How far each limit of a conflict would have to give way, if it alone did."""

import numpy as np

from penaltydfo.problem.values.ranking import excesses
from penaltydfo.solver.iteration.step import StepProblem
from penaltydfo.solver.models.sliced import SlicedModels
from penaltydfo.solver.search.view import View
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import WeightedSum
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.support.arrays import TINY, Array

_REACH, _ROUNDS = 0.3, 6  # of each step on the models, and their number
_FIRM = 1e3  # the weight of the limits that stay
_MET = 0.02  # of the violation
_MOST_MODELLED = 12


def relaxations(view: View, conflict: Certificate) -> tuple[Array, Array]:
    """For each term, and for each variable's bound; NaN for those outside the conflict.

    With the violation's weights y, Σ yᵢcᵢ is nowhere below its value V here, so limit i must give
    at least V / |yᵢ|. The models add what curvature, and the other limits, make of that.
    """
    at, weights, equality = conflict.derivatives, conflict.multipliers[1:], view.task.equality
    least = float(weights @ at.values[1:])
    is_pressed = np.abs(conflict.bound_multipliers) > conflict.thresholds.stationarity
    pulls = np.abs(conflict.bound_multipliers) / at.scale
    of_bounds = np.where(is_pressed, least / (pulls + TINY), np.nan)
    owners = np.unique(view.task.limit_of_term, return_inverse=True)[1]
    totals = np.abs(np.bincount(owners, weights))
    of_terms = np.where(totals != 0, least / (totals + TINY), np.nan)[owners]
    if not len(at.x) or view.pieces or np.count_nonzero(totals) > _MOST_MODELLED:
        return of_terms, of_bounds

    models, every, origin = view.models, np.ones(len(at.x), bool), view.step_to(at.x)
    sizes, region = models.slopes[1:] + _REACH * models.bends[1:] + TINY, view.region()
    allowed = _MET * float((excesses(at.values, equality) / sizes).max()) * sizes
    for limit in np.flatnonzero(totals):
        is_firm = owners != limit
        outer = WeightedSum(np.where(is_firm, _FIRM, 1.0) / sizes, equality)
        move, multipliers = origin, conflict.multipliers
        there = SlicedModels(models, move, every)
        for _ in range(_ROUNDS):
            within = region.seen_from(move).within(_REACH)
            step = StepProblem(there, outer, LinearSolver(), multipliers).solve(within, warm=False)
            move, multipliers = move + step.move, np.append(0.0, step.weights)
            there = SlicedModels(models, move, every)
        missed = excesses(there.values, equality)
        if (missed <= allowed)[is_firm].all():
            of_terms[~is_firm] = np.maximum(of_terms[~is_firm], missed[~is_firm].max())
        elif step.decrease < _MET * outer.value(there.values[1:]):
            of_terms[~is_firm] = np.inf  # the others conflict among themselves
    return of_terms, of_bounds
