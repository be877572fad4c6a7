"""What a trial step's misfit says about an output, and what is done about it.

`misfits` raises a suspicion at no cost, and a `transect` settles it with a few runs. A kink is
modelled by pieces, and a large jump is a wall. All else counts as the output's scatter.
"""

from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.roughness import jumps, transect
from penaltydfo.solver.roughness.kinks import Kinks
from penaltydfo.solver.roughness.misfits import Misfits
from penaltydfo.solver.roughness.noise_checks import NoiseChecks
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.search.noise import NOT_JUST_ROUNDING, SIGNIFICANT
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.solver.tuning import CLOSE_LOOK
from penaltydfo.support.arrays import TINY, Array

_POOR, _MIDDLING = 0.3, 0.5  # ρ
_SHORT = 0.05  # a longer step may well miss by the models' own error
_VERY_SHORT = 0.02
_REOPENED = 3.0  # times the step that crossed a kink, which alone had made the radius shrink
_LEFT_BEHIND, _FAR_BEHIND = 0.3, 10.0  # from where a finding was made, or pieces were begun
_OFF_THE_KINK = 6  # steps in a row, after which an output counts as smooth again


class Discovery(Enum):
    NOTHING = auto()
    NEW_SHAPE = auto()  # a piece or scatter, which the models now allow for
    KNOWN_PIECE = auto()
    NEW_START = auto()  # the radius, and perhaps the sample, are to be set up anew


class Explanation(NamedTuple):
    """What a trial step has taught, beyond its value."""

    discovery: Discovery = Discovery.NOTHING
    around: Sequence[Point] = ()  # points beside it, which serve the models if it is accepted
    move: Move = Move()


class Suspicion(NamedTuple):
    """Of an output whose model keeps missing, or whose inferred noise would cost the verdict."""

    output: int
    missed: tuple[Point, float] | None = None  # a run, and its misfit
    bearable: float = np.inf  # the most noise that may be inferred, unless it is seen


class Diagnosis:
    def __init__(self, search: Search) -> None:
        self._search, self._findings = search, search.findings
        self.noise, self._misfits, self._kinks = NoiseChecks(search), Misfits(search), Kinks(search)
        self._steps_off_kink: Counter[int] = Counter()

    def after_trial(self, trial: Point, misfits: Array, ratio: float) -> Explanation:
        """Before the search moves to the trial point or learns it."""
        step = self._search.step_to(trial.x)
        self._forget_what_is_left_behind()
        suspect = self._misfits.note(step, trial.values, misfits, ratio <= _POOR)
        if suspect is not None:
            found = self._investigate(suspect, trial, misfits[suspect])
            if found.discovery is not Discovery.NOTHING:
                return found
        if ratio < _MIDDLING and (kinked := self._kinks.to_blame(trial, misfits)) is not None:
            is_new, around = self._kinks.study(trial, kinked, misfits[kinked])
            return Explanation(Discovery.NEW_SHAPE if is_new else Discovery.KNOWN_PIECE, around)
        return Explanation()

    def after_wild_trial(self, trial: Point, misfits: Array) -> Explanation:
        """One so bad that the models must not learn it."""
        output = self._misfits.note_wild(self._search.step_to(trial.x), misfits)
        return (
            Explanation() if output is None else self._investigate(output, trial, misfits[output])
        )

    def examine(self, suspicion: Suspicion) -> Explanation:
        """Noise that was only inferred must survive a closer look: it may be a kink, or a narrow
        feature. If nothing shows, the models must take all but the bearable part for shape.
        """
        search, (output, missed, bearable) = self._search, suspicion
        if missed:
            return self._investigate(output, *missed)
        found = Explanation(move=self.noise.rule_out() or Move())
        if search.noise.unseen(search.values)[output] and not found.move.to:
            missed = self._worst_fitted(output)
            found = self._investigate(output, *missed) if missed else found
        if search.noise.unseen(search.values)[output]:
            search.take_noise(search.noise.with_ceiling(output, bearable))
        return found

    def _worst_fitted(self, output: int) -> tuple[Point, float] | None:
        """Among the nearest runs, with its misfit."""
        search, sample = self._search, self._search.sample
        lengths = np.abs(steps := search.step_to(sample.points)).max(axis=1)
        misfits = (sample.values - search.values - search.models.change(steps))[:, output]
        nearest = np.argsort(lengths)[1 : 2 * len(search.x) + 3]
        if not len(nearest := nearest[lengths[nearest] <= CLOSE_LOOK]):
            return None
        worst = nearest[np.abs(misfits[nearest]).argmax()]
        return Point(sample.points[worst], sample.values[worst]), misfits[worst]

    def _investigate(self, output: int, trial: Point, misfit: float) -> Explanation:
        search, length = self._search, float(np.abs(self._search.step_to(trial.x)).max())
        self._misfits.clear_suspicion(output)
        if search.is_clipped[output] or (search.has_process and search.noise.is_remeshed[output]):
            return Explanation()  # the process knows its kinks, and finds its scatter
        if output == 0 and self._is_only_steep(trial, length):
            return Explanation()
        if away := self.noise.rule_out():
            return Explanation(Discovery.NEW_START, move=away)
        roundoff = NOT_JUST_ROUNDING * search.noise.rounding(search.values)[output]
        if abs(misfit) < (noise := SIGNIFICANT * search.noise.close_up(search.values)[output]):
            radius = min(noise / (search.first_slopes[output] + TINY), _SHORT)
            return Explanation(Discovery.NEW_START, move=Move(reopen=radius))
        if abs(misfit) < roundoff:
            return Explanation()
        line, profile = transect.look_along(search, trial, output, misfit)
        if profile.kind is Kind.JUMPING:
            return self._after_jump(output, abs(profile.size), line, length)
        negligible = search.task.tolerance * search.first_slopes[output] * length
        if not self._is_valley(output, profile) or abs(profile.size) < negligible:
            return Explanation()
        self._kinks.begin(output, profile.size, line.points)
        return Explanation(Discovery.NEW_SHAPE, move=Move(reopen=_REOPENED * length))

    def _is_only_steep(self, trial: Point, length: float) -> bool:
        """A sum of squares is rough only if its residuals are, and over a very short step."""
        search, residuals = self._search, self._search.residuals
        if (
            not (residuals and residuals.models)
            or (both := residuals.at([search.here, trial])) is None
        ):
            return False
        foreseen = residuals.models.change(search.step_to(trial.x)[None])[0]
        miss = both[1] - both[0] - np.pad(foreseen, (0, both.shape[1] - len(foreseen)))
        return bool(length > _VERY_SHORT or np.linalg.norm(miss) < _POOR * np.linalg.norm(foreseen))

    def _after_jump(
        self, output: int, size: float, line: transect.Transect, length: float
    ) -> Explanation:
        search = self._search
        if jumps.counts_as_scatter(search, output, size):
            radius = geometry.radius_above_noise(search) / _REOPENED
            return Explanation(Discovery.NEW_SHAPE, move=Move(reopen=radius))
        search.record(output, Finding(Kind.JUMPING, search.x, size))
        for point in line.beyond_the_jump():
            search.put_beyond_jump(point)
        return Explanation(Discovery.NEW_START, move=Move(restart=length, resamples=True))

    def _is_valley(self, output: int, profile: transect.Profile) -> bool:
        """A kink that bends the other way is a ridge of Φ, which steps run down from. The root of
        a sum of squares has one wherever its valley is narrow, and its residuals model that.
        """
        search = self._search
        is_of_residuals = output == 0 and search.residuals and search.residuals.models
        is_kinked = profile.kind is Kind.KINKED and not is_of_residuals
        is_kinked &= not search.noise.is_remeshed[output]
        return bool(is_kinked and profile.size * search.multipliers[output] > 0)

    def _forget_what_is_left_behind(self) -> None:
        """Pieces are costly to find again, so they are kept unless a certificate is wanted."""
        search, steps = self._search, self._steps_off_kink
        for output, finding in list(self._findings.of.items()):
            if pieces := self._findings.pieces.get(output):
                steps[output] = 0 if pieces.is_on_kink else steps[output] + 1
                is_far = np.abs((finding.x - search.x) / search.first_scale).max() > _FAR_BEHIND
                if is_far or (steps[output] > _OFF_THE_KINK and not search.task.gap_tolerance):
                    del steps[output]
                    self._findings.forget(output)
                    search.remodel(relearn=True)
            elif np.abs(search.step_to(finding.x)).max() > max(_LEFT_BEHIND, search.radius):
                self._findings.forget(output)
