"""The most that the Lagrangian may fall from the models' optimum, direction by direction."""

import numpy as np

from penaltydfo.solver.gap.frame import Frame
from penaltydfo.solver.gap.lagrangian import Optimum, Surveyed
from penaltydfo.solver.tuning import DEVIATIONS, NEARBY, TRUSTED_RISE
from penaltydfo.support.arrays import TINY, Array, Indices

_SPACING, _FEWEST, _MOST = 2.2, 4, 18  # between the distances along a ray, and their number


class Survey:
    """`fall` is the bound. Tables have a row for each ray, and a column for each distance."""

    def __init__(self, model: Surveyed, optimum: Optimum, doubt: float) -> None:
        """A change well below the `doubt` at the optimum is not looked for."""
        frame = self.frame = Frame(model, optimum)
        curved = np.sqrt(doubt / (np.abs(frame.hessian).max() + TINY))
        shortest = 0.1 * min(curved, 10 * doubt / (frame.steepness + TINY), NEARBY) + TINY
        count = int(np.clip(np.log(NEARBY / shortest) / np.log(_SPACING), _FEWEST, _MOST))
        self._shares, self._noise = _SPACING ** np.arange(-count, 1), model.noise(optimum.weights)

        straight = frame.rays[:, None] * self._shares[:, None]
        steps, shape = frame.bent(straight.reshape(-1, len(optimum.step))), straight.shape[:2]
        ends, self._steps = optimum.step + steps, steps.reshape(straight.shape)
        mean = model.values(ends, optimum.weights).reshape(shape) - optimum.value
        self._deviation = model.deviations(ends, optimum.weights, optimum.step).reshape(shape)
        premium = TRUSTED_RISE * frame.premium(straight)
        likely, lowest = (self._lowered(mean, each) + premium for each in (1.0, DEVIATIONS))
        self._mean = np.maximum(mean + premium, likely)

        is_open = ~np.maximum.accumulate(lowest > 0, axis=1)  # a certain rise closes a ray
        self._lowest = np.where(is_open, lowest, 0.0)
        most, usual = -self._lowest.min(axis=1), -np.where(is_open, likely, 0.0).min(axis=1)
        worse, usual = _worse_ways(most), np.maximum(usual, 0.0)
        # One deviation may strike in every direction at once. The rest is independent.
        self.fall = float(usual[worse].sum() + np.linalg.norm((most - usual)[worse]))

    def weakest(self, rise: float, is_test: bool) -> tuple[Array, Indices]:
        """For each direction, the probe that would narrow the bound most, and its ray; the most
        telling first. The Lagrangian changes by up to `rise` on it, and by that much on a test.
        """
        mean, deviation, rays = self._mean, self._deviation, np.arange(len(self._mean))
        change = np.maximum(np.abs(mean), deviation / 4)
        too_far = np.maximum.accumulate(change > max(rise, 40 * self._noise), axis=1)
        too_far[:, 0] = False
        nearest = np.minimum(self._lowest.argmin(axis=1), (~too_far).sum(axis=1) - 1)
        if is_test:
            nearest = (~too_far).sum(axis=1) - 1
        too_near = np.arange(len(self._shares)) < nearest[:, None]
        # What a run teaches about the slope, unless noise hides it.
        taught = deviation**3 / self._shares / (deviation**2 + 5 * self._noise**2 + TINY)
        places = np.where(too_far | too_near, -1.0, taught).argmax(axis=1)

        # Among rays that cannot fall, the one whose rise is least certain goes first.
        doubt = (deviation / (np.abs(mean) + deviation + TINY))[rays, places]
        weakness = rise / 200 * doubt - self._lowest.min(axis=1)
        order = (weaker := _worse_ways(weakness))[np.argsort(-weakness[weaker], kind="stable")]
        return self._steps[order, places[order]], order

    def probes(self, rise: float, count: int, is_test: bool) -> list[Array]:
        return [step for step in self.weakest(rise, is_test)[0] if step.any()][:count]

    def mixture(self, rise: float, seed: int) -> Array:
        """A step in all free directions at once, which shows what none of them does alone."""
        steps, rays = self.weakest(rise, True)
        steps = steps[rays % len(rays) < (self.frame.free or len(rays))]
        shares = np.random.default_rng(seed).uniform(0.5, 1.5, len(steps))
        step = shares @ steps / np.sqrt(len(steps))
        return self.frame.region.clip(step * min(1.0, NEARBY / (np.abs(step).max() + TINY)))

    def _lowered(self, mean: Array, deviations: float) -> Array:
        """The chords of a convex function only get steeper, unless the model sees a fall."""
        shares, deviation = self._shares, self._deviation
        bent = np.maximum(mean - mean[:, :1] * shares / shares[0], 0)
        chords = (mean - (1 - TRUSTED_RISE) * bent - deviations * deviation) / shares
        return np.minimum(np.maximum.accumulate(chords, axis=1) * shares, mean + deviation)


def _worse_ways(by_ray: Array) -> Indices:
    """For each direction, its ray with the larger entry."""
    n = len(by_ray) // 2
    return np.arange(n) + n * (by_ray[n:] > by_ray[:n])
