"""How narrow a gap the outputs allow."""

import numpy as np

from penaltydfo.solver.gap.overshoot import overshoot
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.noise import SIGNIFICANT
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.search.view import View
from penaltydfo.solver.tuning import LITTLE, NARROWEST, RESIGNATION

NEAR_NOISE = 4.0  # times the noise: the narrowest gap that "auto" tries
# Shares of the objective's size, for the gap under "auto".
UNCERTIFIED = 1e-4
FINE = 0.01  # a wider one is measured closer to the noise, and then averaged
TELLING = 0.15  # a wider one says nothing
_ABRUPT = (Kind.JUMPING, Kind.REMEMBERING, Kind.ROUNDED_INPUT, Kind.STEEP)


def automatic(merit: CompositeFunction) -> float:
    """Under "auto": well above the noise, but never so wide that it says nothing."""
    search, size = merit.search, merit.telling_size()
    noise = float(np.abs(search.multipliers) @ search.noise.seen(search.values))
    noisy = min(SIGNIFICANT * noise, max(NEAR_NOISE * noise, FINE * size))
    smooth = UNCERTIFIED * merit.size() if is_uneven(merit) else merit.worthwhile_gain()
    unmodelled = (2 * sum(_jumps(merit)) + overshoot(search)) / LITTLE
    least = max(noisy, smooth, min(unmodelled, FINE * size)) + merit.leaning()
    return min(least, TELLING * size) if size else least


def narrowest(view: View, idleness: float) -> float:
    """The gap that the noise allows. On a changing mesh only the scatter that has lasted counts.

    A gap near a mesh's scatter takes very many runs, so a wider one will do as patience runs out.
    """
    noise, weights = view.noise, view.multipliers
    blur = np.where(noise.is_remeshed, noise.seen(view.values) / 2, view.blur)
    wider = noise.scatter / 2 * (1 + RESIGNATION * idleness**2) * bool(view.task.gap_tolerance)
    return NARROWEST * float(max(np.linalg.norm(weights * each) for each in (blur, wider)))


def of_squares(search: Search) -> float:
    """What errors in the residuals promise by themselves. Noise counts only if no gap was named."""
    residuals = search.residuals
    if not residuals or (here := residuals.at([search.here])) is None:
        return 0.0
    error = residuals.exactness(search.models)
    if residuals.squared.is_automatic:
        error = max(error, residuals.noise(here[0], search.noise.close_up(search.values)[0]))
    promise = 4 * len(search.x) * error**2
    return float(np.sqrt(promise)) if residuals.squared.is_root else promise


def is_uneven(merit: CompositeFunction) -> bool:
    kinds = {each.kind for each in obstacles(merit.search).values()}
    return bool(kinds & {Kind.KINKED, Kind.SCATTERED})


def is_measurable(merit: CompositeFunction, gap: float) -> bool:
    """A jump or an infinite slope fits no model, unless it is well within the gap."""
    return all(0 < jump < LITTLE * gap for jump in _jumps(merit))


def _jumps(merit: CompositeFunction) -> list[float]:
    """What each is worth in Φ; zero if that is unknown."""
    weights, found = np.abs(merit.search.multipliers), obstacles(merit.search)
    return [each.size * weights[output] for output, each in found.items() if each.kind in _ABRUPT]
