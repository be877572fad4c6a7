"""How far the pieces of kinked outputs pass above runs that were made.

A gap takes each piece to lie below its output. One whose slope was read across a kink does not,
and may hold a design where nothing does. Other pieces hide that from the probes.
"""

import numpy as np

from penaltydfo.solver.search.search import Search
from penaltydfo.solver.tuning import DEVIATIONS, NEARBY, PIECE_REACH

_SUSPECTS = 5  # runs, at which the pieces' doubts are computed


def overshoot(search: Search) -> float:
    """In Φ, and beyond the pieces' doubts. Errors of curvature grow with the distance squared."""
    if not search.fitted_pieces:
        return 0.0
    points, values = map(np.array, zip(*search.candidates, strict=True))
    lengths = np.abs(steps := search.step_to(points)).max(axis=1)
    if not (is_near := lengths <= NEARBY).any():
        return 0.0
    steps, changes = steps[is_near], values[is_near] - search.values
    shares = (PIECE_REACH / np.maximum(lengths[is_near], PIECE_REACH)) ** 2
    noise, total = search.view().deviation_of_a_run, 0.0
    for output, fitted in search.fitted_pieces.items():
        above = fitted.pieces.sign * (fitted.heights(steps) - changes[:, output])
        worst = np.argsort(-above.max(axis=0) * shares)[:_SUSPECTS]
        doubts = np.hypot([fitted.doubts(steps[run]) for run in worst], noise[output]).T
        beyond = (above[:, worst] - DEVIATIONS * doubts) * shares[worst]
        total += abs(search.multipliers[output]) * beyond.max(initial=0.0)
    return float(total)
