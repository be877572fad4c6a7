"""The linear subproblems, solved by HiGHS in dual form.

With h(z) = max of yᵀz over a polytope Y, minimising gᵀs + h(c + As) over l ≤ s ≤ u is dual to

    maximise cᵀy + lᵀp − uᵀq   subject to   Aᵀy − p + q = −g,   y in Y,   p, q ≥ 0.

That has one row per variable however many terms there are, and needs no slack per term.
The step is the vector of row duals.
"""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from penaltydfo.solver.subproblems.data import Linearisation, Minimiser, Region
from penaltydfo.support.arrays import TINY, Array

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "parallel": "off",
    "threads": 1,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": 50_000,
}
_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
_EXACTING = dict.fromkeys(_TOLERANCES, 1e-10) | {"simplex_scale_strategy": 0}
_FORGIVING = dict.fromkeys(_TOLERANCES, 1e-7) | {"simplex_scale_strategy": 2}
_COLUMNWISE = int(highspy.MatrixFormat.kColwise)
_MINIMISE = int(highspy.ObjSense.kMinimize)
_WARM_START_ROWS = 12  # below this, handing over a basis costs more than the pivots it saves


class LinearSolver:
    """One HiGHS instance, reused with its last basis for all the LPs of a run."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._configure(_OPTIONS | _EXACTING)
        self._shape = (0, 0)
        self._basis: highspy.HighsBasis | None = None

    def minimise(
        self, model: Linearisation, region: Region, least: Array, most: Array, convex: bool = False
    ) -> Minimiser:
        """Y is least ≤ y ≤ most, with Σy = 1 if `convex`. A failed solve gives the zero step."""
        k, n = model.jacobian.shape
        if region.cuts is None and k == 0:
            downhill = np.where(model.gradient < 0, region.upper, region.lower)
            return Minimiser(downhill * (model.gradient != 0), np.zeros(0))
        # HiGHS's tolerances are absolute: scale steps to the unit box and each term to unit slope.
        reach = np.maximum(region.reach, TINY)
        gradient, jacobian, terms = model.gradient * reach, model.jacobian * reach, model.terms
        if region.cuts is not None:
            jacobian = np.vstack([jacobian, region.cuts.normals * reach])
            terms = np.append(terms, -region.cuts.offsets)
            none = np.zeros(len(terms) - k)
            least, most = np.append(least, none), np.append(most, none + np.inf)
        slopes = np.abs(jacobian).max(axis=1)
        slopes = np.maximum(slopes, 1e-9 * np.abs(terms) + TINY)
        steepest = np.abs(gradient).max()
        if convex:  # the weights are at most 1, so only steep terms need scaling down
            usual = steepest or slopes[model.terms.argmax()]
            size = max(usual, 1e-6 * slopes[:k].max())
            slopes[:k] = np.maximum(slopes[:k], size)
        else:
            pull = (np.maximum(most, -least) * slopes)[:k].max(initial=0.0)
            size = max(steepest, 1e-9 * pull if steepest else pull, TINY)
        unit = size / slopes
        count = len(terms)
        columns = np.zeros((count + 2 * n, n + convex))
        columns[:count, :n] = jacobian / slopes[:, None]
        diagonal = np.arange(n)
        columns[count + diagonal, diagonal] = -1.0
        columns[count + n + diagonal, diagonal] = 1.0
        target = -gradient / size
        if convex:
            columns[:k, n] = unit[:k]
            target = np.append(target, 1.0)
        answer = self._solve(
            np.concatenate([-terms / slopes, -region.lower / reach, region.upper / reach]),
            np.concatenate([least / unit, np.zeros(2 * n)]),
            np.concatenate([most / unit, np.full(2 * n, np.inf)]),
            columns,
            target,
        )
        if answer is None:
            weights = np.zeros(k)
            if convex:
                weights[model.terms.argmax()] = 1.0
            return Minimiser(np.zeros(n), weights)
        primal, dual = answer
        return Minimiser(region.clip(dual[:n] * reach), *np.split(primal[:count] * unit, [k]))

    def _solve(
        self, cost: Array, lower: Array, upper: Array, columns: Array, target: Array
    ) -> tuple[Array, Array] | None:
        highs = self._highs
        count, rows = columns.shape
        column, row = np.nonzero(columns)
        starts = np.searchsorted(column, np.arange(count + 1)).astype(np.int32)
        status = highs.passModel(
            count, rows, len(row), _COLUMNWISE, _MINIMISE, 0.0, cost, lower, upper, target, target,
            starts, row.astype(np.int32), columns[column, row], np.zeros(count, np.int32),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            return None
        if self._basis is not None and self._shape == columns.shape:
            highs.setBasis(self._basis)
        if not (optimal := run_alone(highs)):
            highs.clearSolver()
            self._configure(_FORGIVING)
            optimal = run_alone(highs)
            self._configure(_EXACTING)
        self._shape = (count, rows)
        self._basis = highs.getBasis() if optimal and rows >= _WARM_START_ROWS else None
        solution = highs.getSolution()
        # Short of optimality the answer is still worth a look: callers evaluate it themselves.
        if not (solution.value_valid and solution.dual_valid):
            return None
        return np.array(solution.col_value), np.array(solution.row_dual)

    def _configure(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def run_alone(highs: highspy.Highs) -> bool:
    """Whether it ends at an optimum.

    HiGHS keeps one pool of threads for each calling thread, and refuses a solve that asks for
    another size. So leave none behind, and put up with one that the user has made.
    """
    refused = highs.run() == highspy.HighsStatus.kError
    if refused and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
        highs.setOptionValue("threads", 0)
        highs.run()
        highs.setOptionValue("threads", 1)
    else:
        highspy.Highs.resetGlobalScheduler(True)
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
