"""Reading the printed digits off the outputs' values, at no cost in runs."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.solver.task import Point, Task
from penaltydfo.support.arrays import TINY, Array, has_many_digits

_LATEST, _STAIRS, _FINEST_PRINT = 10, 3, 1e-9  # points; steps between their values; of the size
_FINER = np.arange(30)[:, None]  # powers of the base, below the least step


def printed_steps(task: Task, history: Sequence[Point], sums: Array) -> Array:
    """The spacing of the decimal or binary grid on which each output's latest values lie, or 0."""
    # Round inputs give round outputs.
    latest = history[-_LATEST - len(task.x0) :]
    table = np.array([each.values for each in latest if has_many_digits(each.x).any()])
    spacings = np.zeros(len(sums))
    if len(table) > _STAIRS:
        finest = _FINEST_PRINT * (np.abs(table).max(axis=0) + sums)
        gaps = np.diff(np.sort(table, axis=0), axis=0)
        is_stair = gaps > finest / 2
        least = np.where(is_stair, gaps, gaps.max() + 1).min(axis=0)
        for base in (10.0, 2.0):
            grids = base ** (np.floor(np.log(1.001 * least) / np.log(base)) - _FINER)
            counts = (gaps * is_stair)[:, None] / np.maximum(grids, finest + TINY)
            fits = (np.abs(counts - np.round(counts)) < 1e-4).all(axis=0) & (grids >= finest)
            spacings = np.maximum(spacings, (grids * fits).max(axis=0))
        spacings *= is_stair.sum(axis=0) >= _STAIRS
    if worked_out := task.printed_steps:
        spacings = np.maximum(spacings, worked_out())
    return spacings
