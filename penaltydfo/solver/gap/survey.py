"""A lower bound near a design: the most that the Lagrangian may fall, direction by direction.

The gains of the frame's directions add up. Along each ray the model is lowered by its error, and
convexity does the rest. Arrays have a row for each ray, and a column for each distance along it.
"""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.gap.frame import NEARBY, Frame
from penaltydfo.solver.gap.lagrangian import Lagrangian
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

_SPACING = 2.2  # between distances along a ray
_EDGE = -3  # the column at the edge of the neighbourhood; two more lie beyond it
_DEVIATIONS = 2.5  # of the model's error, that the bound allows for
_TRUSTED = 0.7  # of a rise by curvature or a constraint: a valley may run between the directions
FALLING = 0.02  # of the gap: a change that shows a slope


class _Profiles(NamedTuple):
    """The change of the Lagrangian along each ray, with the price of leaving the manifold."""

    steps: Array
    mean: Array
    likely: Array  # lowered by one deviation
    lowest: Array
    deviation: Array


class Survey:
    """`gain` is the bound. `open_end` is a step beyond the neighbourhood, if a shallow slope may
    run on there.
    """

    def __init__(
        self, merit: CompositeFunction, model: Lagrangian, gap: float, rise: float, caution: float,
        looks_beyond: bool,
    ) -> None:  # fmt: skip
        self._model, self._gap, hessian = model, gap, model.hessian()
        frame = self.frame = Frame(merit, model)
        curved = np.sqrt(gap / (np.abs(hessian).max() + TINY))
        shortest = 0.03 * min(curved, 10 * gap / (frame.steepness + TINY), NEARBY)
        count = int(np.clip(np.log(NEARBY / shortest) / np.log(_SPACING), 4, 18))
        self._shares = _SPACING ** np.arange(-count, -_EDGE)

        profiles = self._profiles(caution)
        steps, mean, likely, lowest, deviation = profiles
        rays, n = np.arange(len(steps)), len(steps) // 2
        is_closed = np.maximum.accumulate(lowest > 0, axis=1)  # behind a certain rise
        rise = max(rise, 40 * model.noise)
        too_far = np.maximum.accumulate(np.maximum(np.abs(mean), deviation / 4) > rise, axis=1)
        goes_on, is_open = self._beyond_the_edge(profiles)
        is_open &= ~(too_far | is_closed)[:, _EDGE] & looks_beyond
        counts = ~is_closed
        counts[:, _EDGE + 1 :] &= goes_on & looks_beyond
        too_far[:, 0], too_far[:, _EDGE + 1 :] = False, True
        most, usual = (-np.where(counts, e, 0).min(axis=1, initial=0) for e in (lowest, likely))

        # One deviation may strike in every direction at once. The rest is independent.
        worse = np.arange(n) + n * (most[n:] > most[:n])
        self.gain = float(usual[worse].sum() + np.linalg.norm((most - usual)[worse]))
        self.open_end = frame.bent(3 * frame.rays[is_open])[0] if is_open.any() else None

        places = self._most_telling(deviation, np.where(counts, lowest, 0).argmin(axis=1), too_far)
        # Among rays that gain nothing, the one whose rise is least certain is tested first.
        doubt = (deviation / (np.abs(mean) + deviation + TINY))[rays, places]
        weakness = most + FALLING * gap * doubt
        weaker = np.arange(n) + n * (weakness[n:] > weakness[:n])
        self._order = weaker[np.argsort(-weakness[weaker], kind="stable")]
        self._probes = steps[rays, places]

    def weakest(self, count: int) -> list[Array]:
        """Where a run would narrow the bound most."""
        return [self._probes[i] for i in self._order if self._probes[i].any()][:count]

    def mixture(self, seed: int, share: float) -> Array:
        """A step in all directions at once, which shows what none of them does alone."""
        n = len(self._order)
        rays = self._order[self._order % n < (self.frame.free or n)]
        shares = np.random.default_rng(seed).uniform(0.5, 1.5, len(rays))
        step = share * shares @ self._probes[rays] / np.sqrt(len(rays))
        return self.frame.region.clip(step * min(1.0, NEARBY / (np.abs(step).max() + TINY)))

    def _profiles(self, caution: float) -> _Profiles:
        frame, shares = self.frame, self._shares
        unclipped = frame.rays[:, None] * shares[:, None]
        flat, shape = frame.bent(unclipped.reshape(-1, len(frame.rays[0]))), unclipped.shape[:2]
        steps, premium = flat.reshape(unclipped.shape), _TRUSTED * frame.premium(unclipped)
        mean = self._model.change(flat).reshape(shape)
        deviation = caution * self._model.deviations(flat).reshape(shape)
        bent = np.maximum(mean - mean[:, :1] * shares / shares[0], 0)

        def lowered(deviations: float) -> Array:
            """The chords of a convex function only get steeper, unless the model sees a fall."""
            chords = (mean - (1 - _TRUSTED) * bent - deviations * deviation) / shares
            return np.minimum(np.maximum.accumulate(chords, axis=1) * shares, mean + deviation)

        likely = lowered(1.0)
        curves = (np.maximum(mean, likely), likely, lowered(_DEVIATIONS))
        mean, likely, lowest = (each + premium for each in curves)
        return _Profiles(steps, mean, likely, lowest, deviation)

    def _beyond_the_edge(self, profiles: _Profiles) -> tuple[Mask, Mask]:
        """Which of the two columns out there a slope runs on into; and if its end is unknown."""
        steps, mean, _, _, deviation = profiles
        strides = np.abs(np.diff(steps[:, _EDGE:], axis=1)).max(axis=2)
        unclipped = np.abs(self.frame.rays).max(axis=1)[:, None] * np.diff(self._shares[_EDGE:])
        is_falling = np.diff(mean[:, _EDGE - 1 :], axis=1) < -FALLING * self._gap
        is_low = ((mean < 0) & (mean + deviation < self._gap / 4))[:, _EDGE:-1]
        goes_on = is_falling[:, :2] & is_low & (strides > unclipped / 2)
        goes_on = np.logical_and.accumulate(goes_on, axis=1)
        is_unsure = deviation[:, _EDGE + 1] > self._gap / 10
        return goes_on, goes_on[:, 0] & (is_unsure | goes_on[:, 1] & is_falling[:, 2])

    def _most_telling(self, deviation: Array, weakest: Array, too_far: Mask) -> Indices:
        """The column where a run would teach most about the slope, unless noise hides it."""
        taught = deviation**3 / self._shares / (deviation**2 + 5 * self._model.noise**2 + TINY)
        nearest = np.minimum(weakest, (~too_far).sum(axis=1) - 1)
        too_near = np.arange(len(self._shares)) < nearest[:, None]
        return np.asarray(np.where(too_far | too_near, -1.0, taught).argmax(axis=1))
