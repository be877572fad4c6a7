"""What a trial step's misfit says about an output, and what is done about it.

`misfits` raises a suspicion at no cost, and a `transect` settles it with a few runs. A kink is
modelled by pieces, and a large jump is a wall. All else counts as the output's scatter.
"""

from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.roughness import scatter, transect
from penaltydfo.solver.roughness.kinks import Kinks
from penaltydfo.solver.roughness.misfits import Misfits
from penaltydfo.solver.roughness.noise_checks import NoiseChecks
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.noise import NOT_JUST_ROUNDING, SIGNIFICANT, VISIBLE
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_POOR, _MIDDLING = 0.3, 0.5  # ρ
_SHORT = 0.05  # a longer step may well miss by the models' own error
_REOPENED = 3.0  # times the step that crossed a kink, which alone had made the radius shrink
_LEFT_BEHIND, _FAR_BEHIND = 0.3, 10.0  # from where a finding was made, or pieces were begun
_OFF_THE_KINK = 6  # steps in a row, after which an output counts as smooth again


class Discovery(Enum):
    NOTHING = auto()
    NEW_SHAPE = auto()  # a piece or scatter, which the models now allow for
    KNOWN_PIECE = auto()
    NEW_START = auto()  # the radius, and perhaps the sample, have been set up anew


class Explanation(NamedTuple):
    """What a trial step has taught, beyond its value."""

    discovery: Discovery = Discovery.NOTHING
    around: Sequence[Point] = ()  # points beside it, which serve the models if it is accepted


class Diagnosis:
    def __init__(self, search: Search) -> None:
        self._search, self._findings = search, search.findings
        self.noise, self._misfits, self._kinks = NoiseChecks(search), Misfits(search), Kinks(search)
        self._steps_off_kink: Counter[int] = Counter()

    def after_trial(self, trial: Point, misfits: Array, ratio: float) -> Explanation:
        """Before the search moves to the trial point or learns it."""
        search, step = self._search, self._search.step_to(trial.x)
        self._forget_what_is_left_behind()
        suspect = self._misfits.note(step, trial.values, misfits, ratio <= _POOR)
        if suspect is not None:
            found = self._investigate(suspect, trial, misfits[suspect])
            if found is not Discovery.NOTHING:
                return Explanation(found)
        if ratio < _MIDDLING and (kinked := self._kinks.to_blame(trial, misfits)) is not None:
            is_new, around = self._kinks.study(trial, kinked, misfits[kinked])
            return Explanation(Discovery.NEW_SHAPE if is_new else Discovery.KNOWN_PIECE, around)
        wanted = search.task.wanted_gap(float(search.multipliers @ search.values))
        in_merit = np.abs(search.multipliers) @ np.abs(misfits)
        if 0 < wanted < VISIBLE * in_merit and ratio <= _POOR and np.abs(step).max() < _SHORT:
            scatter.learn(search, wanted)
        return Explanation()

    def after_wild_trial(self, trial: Point, misfits: Array) -> None:
        """One so bad that the models must not learn it."""
        if (output := self._misfits.note_wild(self._search.step_to(trial.x), misfits)) is not None:
            self._investigate(output, trial, misfits[output])

    def finds_kink(self, steps: Sequence[Array]) -> bool:
        """Across the search's point, along these steps, which ended above what a model foresaw."""
        search = self._search
        noise = np.abs(search.multipliers) @ search.noise.level(search.values)
        for step in (share * step for share in (1 / _REOPENED, _REOPENED) for step in steps):
            if not (ends := transect.straddle(search, step)):
                continue
            bends = transect.bends(search, ends)
            weighted = search.multipliers * bends
            weighted[list(self._findings.pieces)] = 0.0
            if weighted[output := int(weighted.argmax())] > VISIBLE * noise:
                line = transect.Transect(search, ends[1], output, ends[0])
                if self._begins_pieces(output, line, line.profile(2 * bends[output]), step):
                    return True
        return False

    def _investigate(self, output: int, trial: Point, misfit: float) -> Discovery:
        search, centre, step = self._search, self._search.x, self._search.step_to(trial.x)
        self._misfits.clear_suspicion(output)
        self.noise.rule_out()
        if search.x is not centre:
            return Discovery.NEW_START
        roundoff = NOT_JUST_ROUNDING * search.noise.rounding(search.values)[output]
        if abs(misfit) < (noise := SIGNIFICANT * search.noise.close_up(search.values)[output]):
            search.trust_region.reopen_to(min(noise / (search.first_slopes[output] + TINY), _SHORT))
            return Discovery.NEW_START
        if abs(misfit) < roundoff:
            return Discovery.NOTHING
        line, profile = transect.look_along(search, trial, output, misfit)
        if self._begins_pieces(output, line, profile, step):
            return Discovery.NEW_SHAPE
        if profile.kind is Kind.JUMPING:
            return self._after_jump(output, abs(profile.size), line, step)
        return Discovery.NOTHING

    def _after_jump(
        self, output: int, size: float, line: transect.Transect, step: Array
    ) -> Discovery:
        search = self._search
        if scatter.takes_jump(search, output, size):
            search.trust_region.reopen_to(geometry.radius_above_noise(search) / _REOPENED)
            return Discovery.NEW_SHAPE
        self._findings.record(output, Finding(Kind.JUMPING, search.x, size))
        for point in line.beyond_the_jump():
            search.put_beyond_jump(point)
        scaling.resample(search, search.here, float(np.abs(step).max()))
        return Discovery.NEW_START

    def _begins_pieces(
        self, output: int, line: transect.Transect, profile: transect.Profile, step: Array
    ) -> bool:
        """A kink that bends the other way is a ridge of Φ, which steps run down from."""
        search = self._search
        is_valley = profile.kind is Kind.KINKED and profile.size * search.multipliers[output] > 0
        if is_valley:
            self._kinks.begin(output, profile.size, line.points)
            search.trust_region.reopen_to(_REOPENED * float(np.abs(step).max()))
        return bool(is_valley)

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
