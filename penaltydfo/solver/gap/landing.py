"""Ending a step on the safe side of the inequalities, so that they hold as printed."""

import numpy as np

from penaltydfo.solver.gap.frame import NEARBY
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.models.kinked.pieced_models import PiecedModels
from penaltydfo.solver.search.view import View
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array, Indices

_DEEPEST = 0.01  # scaled: the margin of a limit that costs nothing


def land(
    merit: CompositeFunction, start: Point, move: Array, price: float, purpose: str
) -> Point | None:
    """Run this move from the start. Its margins cost this price, or more if noise asks it."""
    search = merit.search
    step = search.region().clip(search.step_to(start.x) + move)
    if isinstance(merit, PenaltyFunction) and len(merit.weights):
        step = on_the_safe_side(search.view(), start, step, price)
    ((x, values),) = search.evaluate([step], purpose)
    if values is None:
        return None
    is_lower = merit.value(values) < merit.value(search.values)
    (search.move_to if is_lower else search.learn)(landed := Point(x, values))
    return landed


def on_the_safe_side(view: View, start: Point, step: Array, price: float) -> Array:
    """Both steps are from the search's point. The limits' models go through the start."""
    equality, slopes = view.task.equality, view.models.slopes[1:]
    depth = min(price / float(np.abs(view.multipliers[1:]) @ (slopes * ~equality) + TINY), _DEEPEST)
    is_strict = view.task.feasibility_tolerance is not None
    noise = view.noise.beyond_rounding(start.values)[1:] * (1.5 if is_strict else 0.5)
    margins = np.maximum(depth * slopes, noise) * ~equality

    limits, terms, jacobian = _limits_at(view, start, step)
    equality, margins = equality[limits], margins[limits]
    distances = (np.where(equality, np.abs(terms), terms) + margins) / (slopes[limits] + TINY)
    reach = min(10 * float(distances.max(initial=TINY)), NEARBY)
    region = view.region().seen_from(step).within(reach)
    # A thin feasible set has no room for a margin, and under noise it may even seem empty.
    for share in (1.0, 0.1, 0.0, -1.0):
        upper = -terms - share * margins
        lower = np.where(equality, upper, -np.inf)
        if found := minimise_quadratic(0 * step, np.eye(len(step)), jacobian, lower, upper, region):
            return step + found.step
    return step


def _limits_at(view: View, start: Point, step: Array) -> tuple[Indices, Array, Array]:
    """Rows of a constraint's index, its modelled value and its gradient; one for each piece."""
    pieced = PiecedModels(view.models) if view.models.pieces else None
    models, limits = pieced or view.models, np.arange(len(start.values) - 1)
    before, after = models.change(np.array([view.step_to(start.x), step]))[:, 1:]
    rows = models.gradients_at(step)[1:]
    terms, jacobian = start.values[1:] + (after - before)[limits], rows[limits]
    for output, sign, pieces in pieced.groups if pieced else ():
        if pieced and output and sign > 0:
            heights = pieced.values[1:][pieces]
            leads = heights + after[pieces] - (heights + before[pieces]).max()
            limits = np.append(limits, np.full(len(pieces), output - 1))
            terms = np.append(terms, terms[output - 1] + leads)
            jacobian = np.vstack([jacobian, rows[output - 1] + rows[pieces]])
            terms[output - 1] = -np.inf
    return limits, terms, jacobian
