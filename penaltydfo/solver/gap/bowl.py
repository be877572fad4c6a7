"""The floor under noise: a quadratic along the active manifold, measured well above the noise.

Each free direction is stretched until the Lagrangian rises by many times its noise. In those
coordinates slope and curvature are both known to a few noise levels, whatever the units, and
what is left to gain is ½gᵀH⁻¹g.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.gap.floor import NEARBY, NOISE_MULTIPLE, SAFETY, Floor
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.oracle import Point, Sample
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.manifold import ActiveManifold
from penaltydfo.support.arrays import TINY, Array

_LEAST_NOISE = 0.03  # of a worthwhile gain: less noise than this is not worth resolving
_LEAST_RISE, _RISE_OVER_DOUBT = 40.0, 3.0  # noise levels; and times the curvature's error
_STRETCHES, _MOST_STRETCH = 4, 8.0
_TURNS = 3  # of the directions, towards a valley that runs between them
_DESCENT = 3.0  # noise levels
_BESIDE = (0.997, 0.994)
_STRAYS, _RETURNS = 30.0, 3  # rises, in Φ; and steps to get back
_PAIR = 0.7  # of the sum of two steps
_INNER, _POINTED = 0.4, 0.12  # of a step; and of its rise, where a cone would exceed by 0.24


class IsPointed(Exception):
    """The Lagrangian rises like a cone: the output `args[0]` has a kink."""


class _PointsFail(Exception):
    pass


class _Descends(Exception):
    pass


class _Quadratic(NamedTuple):
    """In multiples of the rows of `steps`."""

    steps: Array
    slopes: Array
    curvature: Array


class Bowl:
    def __init__(self, merit: CompositeFunction, certificate: Certificate) -> None:
        self._merit, self._search, self._certificate = merit, merit.search, certificate
        search = merit.search
        self._manifold = ActiveManifold(merit, certificate, geometry.radius_above_noise(search) / 2)
        self._true_noise = float(
            np.abs(certificate.multipliers) @ search.noise.level(search.values)
        )
        self._noise = max(self._true_noise, _LEAST_NOISE * merit.worthwhile_gain())
        self._free, self._inward = (
            self._manifold.free_directions(),
            self._manifold.inward_directions(),
        )
        self._count = count = len(self._free) + len(self._inward)
        # The norm of a matrix whose entries each err by a few noise levels, and share one error.
        self._doubt = (4 * np.sqrt(count) + count / 2) * self._noise
        self._rise = max(_LEAST_RISE * self._noise, _RISE_OVER_DOUBT * self._doubt)
        self._here = self._manifold.level(search.values)
        self._probes: list[Point] = []

    def floor(self, most_directions: int) -> Floor | None:
        """None if it cannot be measured."""
        if self._count > most_directions:
            return None
        try:
            gain, lead = self._gain() if self._count else 0.0, None
        except _PointsFail:
            return None
        except _Descends:  # then nothing is known of how far it goes down
            gain, lead = np.inf, min(self._probes, key=lambda p: self._manifold.level(p.values))
        self._search.learn(*self._probes)
        level = self._here - self._manifold.left_at_bounds() - SAFETY * (gain + self._true_noise)
        return Floor(level, NOISE_MULTIPLE * self._noise, self._certificate, lead)

    def _gain(self) -> float:
        free, inward = self._first_steps(self._free), self._first_steps(self._inward)
        for _ in range(_TURNS):
            fitted = self._measure(free, inward)
            gain, descent = self._left_in(fitted)
            if gain <= 2 * self._noise or (turned := self._turned(fitted, len(free))) is None:
                break
            free, inward = turned, fitted.steps[len(free) :]
        self._rule_out_cone(fitted)
        if gain > 2 * self._noise:
            self._rises([min(1.0, self._manifold.room(descent)) * descent])
        return gain

    def _first_steps(self, directions: Array) -> Array:
        bends = np.abs(self._manifold.curvature(directions).diagonal())
        longest = _MOST_STRETCH**2 * geometry.noise_distance(self._search) + np.sqrt(TINY)
        return directions * np.minimum(np.sqrt(2 * self._rise / (bends + TINY)), longest)[:, None]

    def _measure(self, free: Array, inward: Array) -> _Quadratic:
        lines = [self._stretch(step) for step in free]
        # Where the slope inwards proves to be positive, the bound holds after all.
        lines += [line for line in map(self._stretch, inward) if line[1] < self._doubt]
        steps = np.reshape([line[0] for line in lines], (-1, len(self._search.x)))
        slopes, curvature = np.array([each[1] for each in lines]), np.diag([e[2] for e in lines])
        pairs = [list(pair) for pair in combinations(range(len(steps)), 2)]
        sums = [steps[pair].sum(axis=0) for pair in pairs]
        shares = [min(_PAIR, self._manifold.room(step)) for step in sums]
        rises = self._rises([share * step for share, step in zip(shares, sums, strict=True)])
        for (i, j), t, rise in zip(pairs, shares, rises, strict=True):
            own = t * (slopes[i] + slopes[j]) + t * t * (curvature[i, i] + curvature[j, j]) / 2
            curvature[i, j] = curvature[j, i] = (rise - own) / (t * t)
        return _Quadratic(steps, slopes, curvature)

    def _stretch(self, step: Array) -> tuple[Array, float, float]:
        """A step that fits the bounds and rises enough, and the parabola along it."""
        room = self._manifold.room
        step = step if room(step) >= room(-step) else -step
        longest = min(NEARBY / np.abs(step).max(), room(step))
        size = min(1.0, longest)
        for remaining in reversed(range(_STRETCHES)):
            other = -1.0 if room(-step) >= size else 0.5
            far, near = self._rises([size * step, other * size * step])
            bend = 2 * (far - near / other) / (1 - other)
            seen = max(abs(bend) / 2, abs(far), abs(near), self._noise)
            wanted = min(size * min(np.sqrt(self._rise / seen), _MOST_STRETCH), longest)
            if not remaining or size / 3 < wanted < 1.4 * size:
                break
            size = wanted
        return size * step, far - bend / 2, bend

    def _left_in(self, fitted: _Quadratic) -> tuple[float, Array]:
        """The most that any quadratic within the errors falls nearby; and the likely way down."""
        bends, axes = np.linalg.eigh(fitted.curvature)
        steps, slopes = axes.T @ fitted.steps, axes.T @ fitted.slopes
        steepest, flattest = np.abs(slopes) + self._noise, bends - self._doubt
        farthest = NEARBY / (np.abs(steps).max(axis=1, initial=0.0) + TINY)
        lengths = np.minimum(steepest / np.maximum(flattest, TINY), farthest)
        gains = steepest * lengths - flattest * lengths**2 / 2
        likely = np.minimum(np.abs(slopes) / np.maximum(bends, TINY), farthest)
        return float(gains.sum()), -(np.copysign(likely, slopes) @ steps)

    def _turned(self, fitted: _Quadratic, free: int) -> Array | None:
        """The measured axes, if one of them is flat and could be probed further."""
        bends, axes = np.linalg.eigh(fitted.curvature[:free, :free])
        steps = axes.T @ fitted.steps[:free]
        is_short = np.abs(steps).max(axis=1, initial=0.0) < NEARBY / 2
        if not (is_short & (bends < 2 * self._doubt)).any():
            return None
        return steps * np.sqrt(2 * self._rise / np.maximum(bends, self._doubt))[:, None]

    def _rule_out_cone(self, fitted: _Quadratic) -> None:
        """Around a kink every probe rises, although a valley may lead down between them."""
        if not len(fitted.steps):
            return
        t = 0.5 + geometry.uneven(len(fitted.steps))
        t /= np.linalg.norm(t)
        t *= min(_INNER, self._manifold.room(t @ fitted.steps))
        (rise,) = self._rises([t @ fitted.steps])
        usual = float(np.abs(fitted.curvature.diagonal()).mean()) / 2
        expected = fitted.slopes @ t + t @ fitted.curvature @ t / 2
        if rise - expected > _POINTED * usual + 2 * self._noise:
            search, probe = self._search, self._probes[-1]
            bent = probe.values - search.values
            bent -= self._certificate.derivatives.gradients @ search.step_to(probe.x)
            raise IsPointed(int((self._manifold.multipliers * bent).argmax()))

    def _rises(self, steps: list[Array]) -> list[float]:
        search, rises = self._search, []
        moves = [self._manifold.follow(step) for step in steps]
        for move, sample in zip(moves, search.evaluate(moves, "gap"), strict=True):
            self._probes.append(point := self._settled(move, sample))
            rises.append(self._manifold.level(point.values) - self._here)
        if min(rises, default=0.0) < -_DESCENT * self._noise:
            raise _Descends
        return rises

    def _settled(self, move: Array, sample: Sample) -> Point:
        """A failed point is replaced by one just beside it. One that has strayed is brought back,
        since off the manifold the Lagrangian may rise where the objective would fall.
        """
        manifold, (x, values) = self._manifold, sample
        for share in _BESIDE:
            if values is None:
                ((x, values),) = self._search.evaluate([share * move], "gap")
        for _ in range(_RETURNS + 1):
            if values is None:
                break
            if manifold.strays(values) <= _STRAYS * self._rise:
                return Point(x, values)
            if (step := manifold.return_from(Point(x, values))) is None:
                return Point(x, values)
            ((x, values),) = self._search.evaluate([step], "gap")
        raise _PointsFail
