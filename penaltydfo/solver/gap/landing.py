"""A design near the models' optimum, on the safe side of its limits so that it holds as printed."""

import numpy as np

from penaltydfo.solver.gap.bound import Bound
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.solver.task import Point
from penaltydfo.solver.tuning import MARGIN_PRICE, NEARBY
from penaltydfo.support.arrays import TINY, Array

_DEVIATIONS = 0.7  # of a limit's error, in its margin
_CHEAP, _DEEPEST = 0.02, 0.01  # the least margin: its price in gaps; scaled, if it costs nothing
_WIDER = 1.5  # after each miss


class Landings:
    """Those since the last step. Each one that misses widens the next one's margins."""

    def __init__(self, merit: CompositeFunction) -> None:
        self._merit, self.count, self._is_closer = merit, 0, True
        self.latest: Point | None = None  # unless a probe has come after it

    def next(self, bound: Bound, wanted: float) -> Array:
        missed, self.count = self.latest, self.count + 1
        is_correctable = self._is_closer and bound.view.task.equality.any()
        needs_it = missed and is_correctable and not self._merit.acceptable([missed])
        if missed and needs_it and (step := _correction(bound, missed, wanted)) is not None:
            return step
        return landing(bound, wanted, self.count - 1)

    def note(self, point: Point) -> None:
        standing, before = self._merit.standing, self.latest
        self._is_closer = not before or standing(point.values) < standing(before.values)
        self.latest = point

    def pause(self, forgets: bool) -> None:
        self.latest, self.count = None, 0 if forgets else self.count


def landing(bound: Bound, wanted: float, misses: int) -> Array:
    """The optimum of the models with a margin on each inequality."""
    view, optimum = bound.view, bound.optimum
    if not isinstance(bound.model.merit, PenaltyFunction) or len(view.values) == 1:
        return optimum.step
    prices = np.abs(optimum.weights[1 : len(view.values)])
    is_open, slopes = ~view.task.equality, view.models.slopes[1:]
    depth = min(_CHEAP * wanted / (float(prices @ (slopes * is_open)) + TINY), _DEEPEST)
    margins = (_DEVIATIONS * _errors(bound)[1:] + depth * slopes) * is_open * _WIDER**misses
    margins[prices > 0] *= min(1, MARGIN_PRICE * wanted / (float(prices @ margins) + TINY))
    if view.task.feasibility_tolerance:  # the noise counts against a limit that the user has set
        margins = np.maximum(margins, 1.5 * view.noise.beyond_rounding(view.values)[1:] * is_open)
    for share in (1.0, 0.1, 0.01):  # a thin feasible set has no room for a margin
        step = bound.model.optimum(bound.region, optimum, share * margins).step
        outputs = bound.model.outputs(step[None])[0]
        if bound.model.merit.value(outputs) < optimum.value + bound.shortfall + wanted:
            break
    return step


def _correction(bound: Bound, missed: Point, wanted: float) -> Array | None:
    """Newton's step from a landing that missed an equality, which leaves no room for a margin."""
    view, model = bound.view, bound.model
    start, equality, slopes = view.step_to(missed.x), view.task.equality, view.models.slopes[1:]
    prices = np.abs(bound.optimum.weights[1 : len(view.values)])
    terms, excesses = missed.values[1:], view.feasibility.excesses(missed.values)
    distance = float((excesses / (slopes + TINY)).max())
    price = float(prices @ (slopes * ~equality)) + TINY  # of a unit of depth
    depth = min(MARGIN_PRICE / 4 * wanted / price, distance / 2)
    noise = view.noise.beyond_rounding(missed.values)[1:] / 2
    margins = np.maximum(depth * slopes, noise) * ~equality
    reach = min(10 * float(((excesses + margins) / (slopes + TINY)).max(initial=TINY)), NEARBY)
    # By differences, since a kinked output has the slopes of the piece that leads there.
    outputs = model.outputs(start + 1e-7 * np.eye(len(start) + 1, len(start), -1))[:, 1:]
    jacobian, region = (outputs[1:] - outputs[0]).T / 1e-7, view.region().seen_from(start)
    for share in (1.0, 0.1, 0.0):  # a thin feasible set has no room for a margin
        upper = -terms - share * margins
        rows = jacobian, np.where(equality, upper, -np.inf), upper
        if found := minimise_quadratic(0 * start, np.eye(len(start)), *rows, region.within(reach)):
            return start + found.step
    return None


def _errors(bound: Bound) -> Array:
    """The deviation of each output in a run at the optimum."""
    view, step = bound.view, bound.optimum.step
    every = np.ones(len(view.values), bool)
    variances = view.models.variances(step[None], every)[0] + view.deviation_of_a_run**2
    for output, fitted in view.fitted_pieces.items():
        heights = fitted.pieces.sign * fitted.heights(step[None])[:, 0]
        variances[output] += fitted.doubts(step)[heights.argmax()] ** 2
    return np.sqrt(variances)
