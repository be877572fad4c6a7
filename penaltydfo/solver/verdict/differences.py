"""Derivatives by differences, with measured error bars. The certificate trusts nothing else.

Beside the points along the axes, each scheme evaluates points in general position at a second
radius. What the differences fail to predict there is their measured error, whatever its
cause: truncation, noise, rounding or a kink.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.roughness.noise_checks import NoiseChecks
from penaltydfo.solver.search.geometry import noise_distance, uneven
from penaltydfo.solver.search.noise import CLEAR
from penaltydfo.solver.search.retries import first_usable
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Sample
from penaltydfo.support.arrays import EPSILON, TINY, Array, Mask

_RETRIES = (1.0, -1.0, 0.8, -0.8, 0.6, 0.9, 0.7)  # multiples of a step, tried after a failure
_SAFETY = 2.0  # times the measured error
_NOISE_SHARE = 0.3  # of the target, that noise may take up
_TRUNCATION_SHARE = 0.002  # of the target, that is spent on a longer step to be safer from noise
_UNSEEN_BEND = 0.1  # of an output's expected curvature, which the models may have missed
_LONGEST_FORWARD, _LONGEST_CENTRAL = 1e-5, 0.1
_USUAL_CENTRAL, _SHORTEST_CENTRAL = 1e-7, 1e-10  # the first unless the noise asks for another
_RESOLVED, _SHORTEST = 1e3 * EPSILON, 1e-14  # of x, and of the scale
_ADDING_UP = 10  # variables, beyond which their truncations add up at the check points
_RESOLUTIONS = 4.0  # in the shortest difference, where x is rounded


@dataclass
class Derivatives:
    """Gradients of the outputs at x, in scaled variables, and bounds on their errors."""

    x: Array
    values: Array
    scale: Array
    gradients: Array
    errors: Array


class Measurement(NamedTuple):
    derivatives: Derivatives
    samples: list[Sample]


class Differences:
    """Measures at the search's point. Steps are chosen so that the error in the gradient of the
    Lagrangian with these multipliers falls below `target`.
    """

    def __init__(
        self, search: Search, checks: NoiseChecks, multipliers: Array, target: Array
    ) -> None:
        self._checks_of_noise = checks
        self._search, self._multipliers, self._target = search, multipliers, target
        self._models, self._n = search.models, len(search.x)
        # Beside an unrelaxable constraint, steps and slopes are along sheared axes until the end.
        self._axes, self._region = search.axes(
            30 * noise_distance(search) ** (2 / 3) + _LONGEST_FORWARD
        )
        self._to_axes = None if self._axes is None else np.linalg.inv(self._axes)
        self._noise = search.noise.level(search.values)
        self._bends = np.abs(self._models.diagonals()) + _UNSEEN_BEND * self._models.bends[:, None]
        self._total_noise = float(np.abs(multipliers) @ self._noise)
        self._total_bend = np.abs(multipliers) @ self._bends + TINY

    def one_sided_may_do(self) -> bool:
        """Whether the least error of forward differences, 2√(noise · curvature), is in reach."""
        return bool((4 * np.sqrt(self._total_noise * self._total_bend) <= self._target).all())

    def one_sided(self) -> Measurement | None:
        """Forward differences: n + 2 points. None if the points keep failing."""
        n, lengths = self._n, self._forward_lengths()
        samples = self._evaluate(np.vstack([np.diag(lengths), self._checks(lengths)]))
        if samples is None:
            return None
        steps, changes = self._seen_from_centre(samples)
        lengths = steps[:n].diagonal()
        straight = (changes - self._models.curved_part(self._plain(steps))).T
        gradients = straight[:, :n] / lengths
        surprise = _surprise(straight[:, n:] - gradients @ steps[n:].T, self._noise * np.sqrt(n))
        scatter = (2 * self._noise + surprise)[:, None]
        errors = 0.5 * self._bends * np.abs(lengths) + scatter / np.abs(lengths)
        return self._finish(gradients, errors, changes[:n] == 0, samples)

    def second_order(self) -> Measurement | None:
        """Central differences, or three-point ones at a bound: 2n + 4 points."""
        n, region = self._n, self._region
        # Noise ε/h balances truncation h²/6 times a third derivative as large as the second.
        balanced = np.cbrt(3 * self._total_noise / self._total_bend / max(1, n / _ADDING_UP))
        enough = CLEAR * self._total_noise / self._target
        lengths = np.minimum(np.maximum(enough, _USUAL_CENTRAL), balanced)
        lengths = np.clip(lengths, _SHORTEST_CENTRAL, _LONGEST_CENTRAL)
        lengths = self._inwards(lengths)
        room_behind = region.allows(-1.5 * lengths)
        checks = (0.7 + 0.7 * uneven(2 * n)).reshape(2, n) * lengths  # all within that room
        if n > _ADDING_UP:  # mixed signs keep the truncations from adding up
            turned = np.modf(uneven(2 * n) * np.arange(2 * n))[0].reshape(2, n) < 0.5
            checks *= np.where(turned & region.allows(-3 * lengths), -1, 1)
        first = np.vstack([np.diag(lengths), checks])
        mirrors = np.where(np.append(room_behind, [room_behind.all()] * 2), -1.0, 2.0)
        samples = self._evaluate(np.vstack([first, mirrors[:, None] * first]))
        if samples is None:
            return None
        steps, changes = (part.reshape(2, n + 2, -1) for part in self._seen_from_centre(samples))
        # The slope at 0 of the parabola through 0, a and b, in multiples of the first step.
        a, b = (steps * first).sum(axis=2) / (first * first).sum(axis=1)
        weights = np.array([b / (a * (b - a)), a / (b * (a - b))])[:, :, None]
        slopes, directions = (weights * changes).sum(axis=0).T, (weights * steps).sum(axis=0)
        gradients = slopes[:, :n] / lengths
        misses = slopes[:, n:] - gradients @ directions[n:].T
        amplification = (np.abs(weights).sum(axis=0) + np.abs(weights.sum(axis=0)))[:n, 0]
        surprise = _surprise(misses, self._noise * np.linalg.norm(amplification) / 2)
        scatter = np.outer(self._noise, amplification) + surprise[:, None]
        still = (changes[:, :n] == 0).all(axis=0)
        return self._finish(gradients, scatter / np.abs(lengths), still, samples)

    def _forward_lengths(self) -> Array:
        """As short as the noise allows, since the curvature may be underrated."""
        noise, bend, target = self._total_noise, self._total_bend, self._target
        lengths = np.minimum(2 * noise / (_NOISE_SHARE * target), 2 * np.sqrt(noise / bend))
        shortest = _TRUNCATION_SHARE * (target / bend).min()
        return self._inwards(np.minimum(np.maximum(lengths, shortest), _LONGEST_FORWARD))

    def _inwards(self, lengths: Array) -> Array:
        """Signed lengths that x can resolve, with room for three of them within the bounds."""
        search, region = self._search, self._region
        resolved = _RESOLVED * np.abs(search.x / search.scale) + _SHORTEST
        resolved = np.maximum(resolved, _RESOLUTIONS * search.resolution())
        lengths = np.minimum(np.maximum(lengths, resolved), region.reach / 3)
        return np.where(region.upper >= 2.99 * lengths, lengths, -lengths)

    def _checks(self, lengths: Array) -> Array:
        """Two steps in all variables at once. Each variable goes against its difference in one
        of them, or well beyond it at a bound; mixed signs keep the centre's error from adding up.
        """
        shares = 0.5 + uneven(2 * self._n).reshape(2, -1)
        behind = -shares * lengths
        behind = np.where(self._region.allows(behind), behind, (1.4 + shares) * lengths)
        turn = (np.arange(self._n) + np.arange(2)[:, None]) % 2 == 0
        return np.where(turn | (self._n == 1), behind, shares * lengths)

    def _evaluate(self, steps: Array) -> list[Sample] | None:
        """A distinct, usable point for each step; a failed one is moved along its line."""
        attempts = (
            (self._plain(k * steps), np.asarray(self._region.allows(k * steps).all(1)) | (k > 0))
            for k in _RETRIES
        )
        found = first_usable(self._search, attempts, "certificate", {self._search.x.tobytes()})
        return [Sample(*found[row]) for row in sorted(found)] if len(found) == len(steps) else None

    def _seen_from_centre(self, samples: list[Sample]) -> tuple[Array, Array]:
        points, values = map(np.array, zip(*samples, strict=True))
        steps = self._search.step_to(points)
        if self._to_axes is not None:
            steps = steps @ self._to_axes
        return steps, values - self._search.values

    def _plain(self, steps: Array) -> Array:
        return steps if self._axes is None else steps @ self._axes

    def _finish(
        self, gradients: Array, errors: Array, still: Mask, samples: list[Sample]
    ) -> Measurement:
        search = self._search
        if self._to_axes is not None:
            back = self._to_axes.T
            gradients, errors = gradients @ back, errors @ np.abs(back)
        watched = (self._multipliers != 0) | (search.values == 0)
        errors = np.maximum(errors, self._checks_of_noise.hidden_slopes(still.T, watched))
        if search.task.known:
            exact = search.task.known.around(search.x, search.scale)
            gradients[exact.outputs], errors[exact.outputs] = exact.gradients, exact.errors()
        derivatives = Derivatives(search.x, search.values, search.scale, gradients, errors)
        return Measurement(derivatives, samples)


def _surprise(misses: Array, expected: Array) -> Array:
    """Each output's miss at the check points, beyond what its noise, counted apart, explains."""
    return _SAFETY * np.maximum(np.abs(misses).max(axis=1) - expected, 0.0)
