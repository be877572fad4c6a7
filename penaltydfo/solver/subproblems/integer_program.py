"""The choice among discrete values, as a mixed-integer linear program for HiGHS."""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.linear_program import run_alone
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

# The work is bounded by nodes and not by time, so that a replay makes the same choices.
_OPTIONS = {
    "output_flag": False, "threads": 1, "mip_max_nodes": 200, "mip_rel_gap": 0.05,
    "mip_abs_gap": 1e-6, "mip_allow_restart": False, "mip_detect_symmetry": False,
    "mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False,
    "mip_heuristic_run_feasibility_jump": False, "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0, "mip_pool_soft_limit": 50, "presolve": "off",
}  # fmt: skip
_MOST_TERMS = 60  # those that come nearest to their limits
_DEAREST = 1e6  # a term's cost, over the objective's


class Menu(NamedTuple):
    """Each output is `values`, plus the change of one option of each variable, plus a linear
    part in the continuous variables.
    """

    values: Array
    changes: Array  # (options, outputs)
    variables: Indices  # of each option, counted from 0 and rising
    gradients: Array  # (outputs, continuous variables)
    region: Region | None


class Charges(NamedTuple):
    """Of the penalty."""

    weights: Array
    equality: Mask
    is_largest: bool  # the ℓ∞ norm, not ℓ₁


def choose(menu: Menu, charges: Charges, barred: Sequence[Indices]) -> Indices | None:
    """One option for each variable, and no set of them that is barred."""
    options, count = len(menu.changes), int(menu.variables[-1]) + 1
    reach = np.zeros(0) if menu.region is None else menu.region.reach
    table = np.hstack([menu.changes.T, menu.gradients * reach])  # by output, in the columns
    signs = np.append(np.ones(len(charges.weights)), -np.ones(charges.equality.sum()))
    terms = np.append(np.arange(len(charges.weights)), np.flatnonzero(charges.equality))
    rows, values = table[1:][terms] * signs[:, None], menu.values[1:][terms] * signs
    starts = np.searchsorted(menu.variables, np.arange(count))
    swings = np.maximum.reduceat(rows[:, :options], starts, axis=1).sum(axis=1)
    swings += np.abs(rows[:, options:]).sum(axis=1)
    sizes = np.abs(rows).max(axis=1, initial=0.0) + TINY
    live = np.flatnonzero((values + swings > 0) & (sizes > 2 * TINY))
    live = live[np.argsort(-values[live] / sizes[live], kind="stable")[:_MOST_TERMS]]

    unit = np.abs(table[0]).max() or 1.0
    costs = np.minimum(charges.weights[terms[live]] * sizes[live] / unit, _DEAREST)
    slacks = -np.eye(len(live))
    if charges.is_largest and len(live):
        slacks, costs = -(costs.min() / costs)[:, None], costs.min(keepdims=True)
    picks = np.zeros((count + len(barred), table.shape[1] + len(costs)))
    picks[menu.variables, np.arange(options)] = 1.0
    for row, each in enumerate(barred, count):
        picks[row, each] = 1.0
    matrix = np.vstack([np.hstack([rows[live] / sizes[live, None], slacks]), picks])
    lower, upper = np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf)
    upper[:options] = 1.0
    if menu.region is not None:
        continuous = slice(options, table.shape[1])
        lower[continuous], upper[continuous] = (
            menu.region.lower / (reach + TINY),
            menu.region.upper / (reach + TINY),
        )
    found = _solve(
        np.append(table[0] / unit, costs), lower, upper, matrix,
        np.concatenate([np.full(len(live), -np.inf), np.ones(count), np.zeros(len(barred))]),
        np.concatenate([-values[live] / sizes[live], np.ones(count), [count - 1.0] * len(barred)]),
        options,
    )  # fmt: skip
    chosen = None if found is None else np.flatnonzero(found[:options] > 0.5)
    return chosen if chosen is not None and len(chosen) == count else None


def _solve(
    cost: Array, lower: Array, upper: Array, matrix: Array, least: Array, most: Array, binary: int
) -> Array | None:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():  # an older HiGHS passes over those that it lacks
        highs.setOptionValue(name, value)
    row, column = np.nonzero(np.abs(matrix) > 1e-9)
    starts = np.searchsorted(row, np.arange(len(matrix) + 1)).astype(np.int32)
    status = highs.passModel(
        len(cost), len(matrix), len(row), int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), 0.0, cost, lower, upper, least, most, starts,
        column.astype(np.int32), matrix[row, column],
        (np.arange(len(cost)) < binary).astype(np.int32),
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
        return None
    run_alone(highs)
    solution = highs.getSolution()
    return np.array(solution.col_value) if solution.value_valid else None
