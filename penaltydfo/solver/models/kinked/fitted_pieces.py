"""The pieces of a kinked output, fitted around a centre."""

from dataclasses import replace

import numpy as np

from penaltydfo.solver.models.kinked.piece import Observations, Piece, Probes, robust_piece
from penaltydfo.solver.models.kinked.pieces import Pieces, Reading
from penaltydfo.solver.models.kinked.sorting import log_odds, sort_runs
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.polynomials import PieceModels
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import TINY, Array

_RUNS = 12  # and one for each variable: the latest, whose values are sorted
_LEAST_BEND, _MOST_BEND = 0.05, 2.0  # over the slope; a larger one would explain any jump away
_MOST_GROWTH = 4.0  # of its square, in one fit
_CLEAR_ODDS = 2.0  # their logarithm, at which some of the slopes will do
_BEYOND_DOUBT = 6.0  # deviations


class FittedPieces:
    """Inside, they are in the warp's terms, and the largest leads. The `sample` has no slopes."""

    def __init__(self, pieces: Pieces, centre: Array, warp: Warp, sample: Neighbourhood) -> None:
        assert sample.scale is not None
        self.pieces, self._centre, self._scale, self._warp = pieces, centre, sample.scale, warp
        self._value, self._unit = float(sample.centre[pieces.output]), float(warp.units[0])
        self._sign = pieces.sign * np.sign(self._unit)
        self._noise = sample.centre_noise[pieces.output] / abs(2 * self._unit)
        slopes = [self._observed(each[0]).steepness() for each in pieces.readings]
        bend = pieces.bend * float(np.median(slopes or [1])) + TINY
        self._by_readings = [robust_piece(self._observed(*each), bend) for each in pieces.readings]
        told = sort_runs(self._by_readings, self._runs(sample)) if slopes else []
        self._all = [
            Piece(Observations.joined([each.data, more]), bend) if len(more.found) else each
            for each, more in zip(self._by_readings, told, strict=True)
        ]
        self._heights, self._gradients, self._hessians = (
            self._sign * np.array([getattr(piece, part) for piece in self._all])
            for part in ("height", "gradient", "hessian")
        )

    def learnt(self) -> Pieces:
        """With the bend that these fits suggest. A piece with a stray reading has little say."""
        fits, freedoms = np.transpose([each.evidence for each in self._all]) + 1
        ratios = np.minimum(fits / freedoms, _MOST_GROWTH * np.median(fits / freedoms))
        growth = np.clip(np.average(ratios, weights=freedoms), 1 / 2, _MOST_GROWTH)
        bend = np.clip(self.pieces.bend * np.sqrt(growth), _LEAST_BEND, _MOST_BEND)
        return replace(self.pieces, bend=float(bend))

    def models(self) -> PieceModels:
        """A piece that passes above the true value is lowered by twice its error."""
        centre, output, sign = 0 * self._centre, self.pieces.output, self.pieces.sign
        gaps = np.abs(self.heights(centre[None])[:, 0])
        gaps[gaps.argmin()] = 0.0
        return PieceModels(output, sign, -sign * gaps, self.derivatives(centre)[0], self)

    def heights(self, steps: Array) -> Array:
        """Over the output's value at the centre, with a row for each piece."""
        steps = self._warp.of_steps(steps)
        curved = ((steps @ self._hessians) * steps).sum(axis=2) / 2
        return self._warp.changes_of(self._heights[:, None] + self._gradients @ steps.T + curved)

    def derivatives(self, step: Array) -> tuple[Array, Array]:
        """Gradients and Hessians at this step, by (L3)."""
        warp, is_log = self._warp, self._warp.sizes.any()
        sizes, factors = self._unit + is_log * self.heights(step[None]), warp.factors(step)
        stretch = warp.stretch / factors
        gradients = (self._gradients + self._hessians @ warp.of_steps(step)) * stretch
        of_logs = is_log * gradients[:, :, None] - np.diag(warp.rates / factors)
        hessians = self._hessians * np.outer(stretch, stretch) + gradients[:, None] * of_logs
        return sizes * gradients, sizes[:, :, None] * hessians

    def cautions(self, radius: float) -> Array:
        """For each piece a matrix C, with sᵀCs / 2 about half its deviation at steps this long."""
        steps = np.diag(radius * self._warp.stretch)
        asked = Probes.of_changes(0 * steps, steps)
        spreads = np.array([piece.covariance(asked) for piece in self._all])
        deviations = np.sqrt(spreads.trace(axis1=1, axis2=2))[:, None, None] + TINY
        return self.pieces.sign * abs(self._unit) * spreads / deviations / radius**2

    def doubts(self, step: Array) -> Array:
        """Of the heights at this step."""
        asked = Probes.of_values(self._warp.of_steps(step[None]))
        return abs(self._unit) * np.array([piece.deviations(asked)[0] for piece in self._all])

    def deviations(self, origin: Array, steps: Array) -> Array:
        """Of the changes along these steps from the origin, with a row for each piece."""
        start = self._warp.of_steps(origin)
        asked = Probes.of_changes(start + 0 * steps, self._warp.of_steps(origin + steps) - start)
        return abs(self._unit) * np.array([piece.deviations(asked) for piece in self._all])

    def owner(self, reading: Reading) -> int | None:
        """The known piece that this reading clearly belongs to; the likeliest, if it is full."""
        seen = self._observed(reading)
        odds = np.array([0.0, *(log_odds(piece, seen) for piece in self._by_readings)])
        best, needed = int(odds.argmax()), _CLEAR_ODDS * (len(reading.points) <= len(self._centre))
        is_clear = odds[best] >= max(needed, np.sort(odds)[-2:][0] + needed / 2)
        return best - 1 if best and is_clear else None

    def jump(self, reading: Reading, owner: int) -> float:
        """By how much its piece misses the reading's value, if no bend can explain that."""
        seen, piece = self._observed(reading), self._by_readings[owner]
        miss, *others = np.abs(seen.found - piece.means(seen.probes))
        turns = others / np.linalg.norm(seen.probes.p[1:], axis=1)
        turn = np.sqrt(len(self._centre) * np.mean(turns**2))
        apart = min(
            each.distance(reading.points[0], self._scale) for each in self.pieces.readings[owner]
        )
        # A piece whose slopes differ a little parts from this one by that much on the way.
        bent = (np.linalg.norm(piece.gradient) * (_LEAST_BEND + 2 * apart) + turn) * apart
        allowed = max(_BEYOND_DOUBT * piece.deviations(seen.probes)[0], bent) + 3 * self._noise
        return float(miss * abs(self._unit)) if miss > allowed else 0.0

    def _runs(self, sample: Neighbourhood) -> Observations:
        """The centre and the latest others, nearest first. A reading's first stands for it all."""
        steps = np.vstack([0 * self._centre, sample.steps[::-1]])
        changes = np.append(0.0, sample.changes[::-1, self.pieces.output])
        readings = [each.points for piece in self.pieces.readings for each in piece]
        firsts = (np.array([each[0] for each in readings]) - self._centre) / self._scale
        widths = np.array([np.abs((each - each[0]) / self._scale).max() for each in readings])
        apart = np.abs(steps[:, None] - firsts).max(axis=2) / widths
        latest = np.flatnonzero(((apart > 1.01) | (apart < 1e-3)).all(axis=1))
        order = sorted(latest[: _RUNS + len(self._centre)], key=lambda i: np.linalg.norm(steps[i]))
        probes = Probes.of_values(self._warp.of_steps(steps[order]))
        found = self._sign * self._warp.of_changes(changes[order])
        return Observations(probes, found, np.full(len(order), self._noise))

    def _observed(self, *readings: Reading) -> Observations:
        """Each one's value, and then the changes from there."""
        counts = [len(each.points) for each in readings]
        firsts = np.repeat(np.cumsum([0, *counts[:-1]]), counts)
        is_value = firsts == np.arange(len(firsts))
        points, values = (np.concatenate([each[part] for each in readings]) for part in (0, 1))
        steps = self._warp.of_steps((points - self._centre) / self._scale)
        found = self._sign * self._warp.of_changes(values - self._value)
        starts = steps[firsts] * ~is_value[:, None]
        probes = Probes.of_changes(starts, steps - starts)._replace(k=1.0 * is_value)
        sizes = np.abs(self._unit + self._warp.sizes.any() * (values - self._value))
        close_up = np.repeat([each.noise for each in readings], counts) / sizes
        noise = np.where(is_value, self._noise, close_up)
        return Observations(probes, found - found[firsts] * ~is_value, noise)
