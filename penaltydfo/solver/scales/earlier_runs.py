"""Runs that were paid for before the search began. They spare its first sample."""

import numpy as np
from scipy.linalg import qr

from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Sample
from penaltydfo.support.arrays import Array, Mask

_NEAREST, _FARTHEST = 1e-3, 10.0  # scaled: nearer runs may show only noise, farther ones no slope
_SPANS = 0.05  # of a unit step: less than this along a direction does not explore it


def recall(search: Search) -> None:
    """Those that are allowed become candidates for the search's point."""
    task = search.task
    inside = [p for p in task.earlier if ((task.lower <= p.x) & (p.x <= task.upper)).all()]
    inside, limits = [p for p in inside if task.catalogues.have(p.x)], search.unrelaxable
    search.recall([Sample(*point) for point in inside if not limits or limits.hold_at(point.x)])


def slopes(search: Search) -> tuple[Mask, Array]:
    """The variables that need no point of their own, and each output's scaled slope along them."""
    n = len(search.x)
    known, found = np.zeros(n, bool), np.zeros((n, len(search.values)))
    if not search.task.earlier:
        return known, found
    points, values = map(np.array, zip(*search.task.earlier, strict=True))
    steps = search.step_to(points)
    lengths = np.linalg.norm(steps, axis=1)
    useful = (lengths > _NEAREST) & (np.abs(steps).max(axis=1) < _FARTHEST)
    if useful.any():
        steps, changes, lengths = (
            steps[useful],
            values[useful] - search.values,
            lengths[useful, None],
        )
        triangle, order = qr(steps / lengths, mode="r", pivoting=True)
        known[order[: np.count_nonzero(np.abs(triangle.diagonal()) > _SPANS)]] = True
        # Curvature spoils each change by the square of its length.
        found[known] = np.linalg.lstsq(
            steps[:, known] / lengths**2, changes / lengths**2, rcond=None
        )[0]
    return known, found
