"""Whether a search, with the discrete variables held, can still beat the best other choice."""

import numpy as np

from penaltydfo.solver.gap.bound import Bound
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction, Violation
from penaltydfo.solver.tuning import UNTESTED_PROMISE
from penaltydfo.solver.verdict.ending import Ending, Outlook, Reason

_REACH = 1.0  # scaled: how far the models are asked to look
_LITTLE = 0.2  # of the violation


def if_beaten(merit: CompositeFunction) -> Ending | None:
    """It is, once the bound lies above its task's cutoff, or that of its violation above zero."""
    search = merit.search
    if (cutoff := search.task.cutoff) is None:
        return None
    if isinstance(merit, Violation):
        return _if_stuck(merit)
    if search.feasibility.holds() and cutoff >= merit.value(search.values):
        return None
    bound, penalty = Bound(merit, reach=_REACH), merit.value(search.values) - search.values[0]
    is_stuck = not search.feasibility.holds() and bound.shortfall > _LITTLE * penalty
    if is_stuck and isinstance(merit, PenaltyFunction):
        return _if_stuck(Violation(merit, merit.weights))
    if not _stays_above(bound, cutoff):
        return None
    none = np.zeros(len(search.task.equality), bool)
    return Ending(Reason.BEATEN, outlook=Outlook(bound.optimum.value, none))


def _if_stuck(violation: Violation) -> Ending | None:
    feasibility = violation.search.feasibility
    if feasibility.holds() or not _stays_above(bound := Bound(violation, reach=_REACH), 0.0):
        return None
    there = bound.model.outputs(bound.optimum.step[None])[0]
    excesses = np.maximum(feasibility.excesses(there), 0.0) * violation.weights
    return Ending(Reason.BEATEN, outlook=Outlook(np.nan, excesses > _LITTLE * excesses.max()))


def _stays_above(bound: Bound, level: float) -> bool:
    """No probe has tested the models, so they may gain several times what they promise."""
    promise = bound.model.merit.value(bound.view.values) - bound.optimum.value
    lowest = bound.optimum.value - UNTESTED_PROMISE * promise
    return lowest > level and lowest - bound.doubt > level
