"""The one place where it is decided what is wrong with an output, and what to do about it.

`misfits` raises a suspicion at no cost. `transect`, `noise_probe` and `rounding` spend a few
points to settle it. The answer goes into the search's `findings`.
"""

from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.roughness import kinks, noise_probe, repeats, rounding, transect
from penaltydfo.solver.roughness.misfits import Misfits
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.noise import CLEAR, NOT_JUST_ROUNDING, SIGNIFICANT
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array, Mask

_SHORT_STEP = 1e-3  # a longer one that fails is far more likely to have met curvature
_MUCH_SHORTER = 0.02  # than the step that last prompted a noise check
_IN_THE_WAY = 0.01  # of a step's promised decrease
_STALE = 0.1  # from the last measurement of noise
_SHRUNK = 0.01  # of the objective there
_OFF_THE_BOUND = 1e-3
_FAR_FROM_STRAIGHT = 1e-3  # scatter over change, along a line too short for any ripple
_POOR, _FORESEEN = 0.3, 0.5  # ρ
_SHARE_OF_BLAME = 0.3  # of the largest weighted misfit
_SHOWS_A_PIECE = 10.0  # noise levels of misfit
_REOPENED = 3.0  # times the step that crossed a kink, which alone had made the radius shrink
_LEFT_BEHIND = 0.3  # from where a finding was made
_OFF_THE_KINK = 6  # steps in a row on one piece, after which the pieces are forgotten


class Discovery(Enum):
    NOTHING = auto()
    NEW_PIECE = auto()
    KNOWN_PIECE = auto()
    NEW_START = auto()  # the sample and the radius have been set up anew


class Explanation(NamedTuple):
    """What a trial step has taught, beyond its value."""

    discovery: Discovery = Discovery.NOTHING
    around: Sequence[Point] = ()  # points beside it, which serve the models if it is accepted


class Diagnosis:
    def __init__(self, search: Search) -> None:
        self._search, self._findings, self._misfits = search, search.findings, Misfits(search)
        self._checked_for = 1.0  # the length of the poor step that last prompted a check
        self._has_checked = False
        self._repeated: repeats.Repeated | None = None
        self._steps_off_kink: Counter[int] = Counter()
        self._bounds_left = np.zeros((2, len(search.x)), bool)

    def after_trial(
        self, trial: Point, misfits: Array, decrease: float, ratio: float
    ) -> Explanation:
        """Before the search moves to the trial point or learns it."""
        search = self._search
        self._forget_what_is_left_behind()
        wanted = search.task.wanted_gap(float(search.multipliers @ search.values))
        if SIGNIFICANT * np.abs(search.multipliers) @ np.abs(misfits) < wanted:
            return Explanation()  # whatever it is, it is far below the gap
        if ratio < _FORESEEN and (kinked := self._kink_to_blame(trial, misfits)) is not None:
            is_new, around = kinks.study(search, trial, kinked, misfits[kinked])
            return Explanation(Discovery.NEW_PIECE if is_new else Discovery.KNOWN_PIECE, around)
        if ratio <= _POOR and self._misfits.err_together(misfits):
            search.share_one_prior()
        suspect = self._misfits.note(search.step_to(trial.x), misfits, ratio <= _POOR)
        if suspect is None or suspect in self._findings.pieces:
            return Explanation()
        return Explanation(self._investigate(suspect, trial, misfits[suspect], decrease))

    def after_wild_trial(self, trial: Point, misfits: Array) -> None:
        """One so bad that the models must not learn it."""
        if (output := self._misfits.note_wild(self._search.step_to(trial.x), misfits)) is not None:
            self._investigate(output, trial, misfits[output], 0.0)

    def explains_poor_step(self, length: float, decrease: float) -> bool:
        """A short step that fails may have met noise. True if some was found and measured."""
        search, sticks = self._search, False
        is_suspect = length < min(_SHORT_STEP, _MUCH_SHORTER * self._checked_for)
        if is_suspect and not search.noise.beyond_rounding(search.values).any():
            self._checked_for = length
            sticks = self._check_for_noise(decrease)
        in_merit = np.abs(search.multipliers) @ search.noise.beyond_rounding(search.values)
        needs_measuring = in_merit > _IN_THE_WAY * decrease and not self.knows_the_noise()
        if not (sticks or needs_measuring):
            return False
        self.measure_noise()
        search.trust_region.reopen_to(geometry.radius_above_noise(search))
        return True

    def finds_kink(self, steps: Sequence[Array]) -> bool:
        """Across the search's point, along these steps, which ended above what a model foresaw."""
        search = self._search
        noise = search.noise.level(search.values)
        for step in (share * step for share in (0.3, 3.0) for step in steps):
            length = float(np.abs(step).max())
            if not (ends := transect.straddle(search, step)):
                continue
            bends = transect.bends(search, ends)
            weighted = search.multipliers * bends
            weighted[list(self._findings.pieces)] = 0.0
            output = int(weighted.argmax())
            if weighted[output] <= _SHOWS_A_PIECE * np.abs(search.multipliers) @ noise:
                continue
            line = transect.Transect(search, ends[1], output, ends[0])
            if self._begins_pieces(output, line, line.profile(2 * bends[output]), length):
                return True
        return False

    def suspects_rounding(self) -> bool:
        return bool(rounding.printed_steps(self._search) @ np.abs(self._search.multipliers))

    def notice_noise(self, gap: float) -> None:
        """As cheaply as this gap allows: printed digits show for free, and one run shows more."""
        search = self._search
        if self.knows_the_noise():
            return
        if not self._has_checked:
            self._has_checked = True
            self._raise_noise(noise_probe.tiny_step(search, np.inf)[0])
        self._raise_noise(rounding.printed_steps(search) / 2)
        if CLEAR * np.abs(search.multipliers) @ search.noise.beyond_rounding(search.values) > gap:
            self.measure_noise()

    def knows_the_noise(self) -> bool:
        """Noise varies with the point and the size of the outputs, so its measure goes stale."""
        search = self._search
        if search.averaging.runs > 1:
            return True
        if search.noise.measured_at is None:
            return bool(search.noise.declared.any())
        x, values = search.noise.measured_at
        far = np.abs(search.step_to(x)).max() > _STALE
        shrunk = max(abs(search.values[0]), search.noise.measured[0]) < _SHRUNK * abs(values[0])
        return not (far or shrunk)

    def measure_noise(self) -> None:
        """The search moves if the scatter came from an infinite slope on a bound."""
        search = self._search
        if self._has_checked and self._reads_off_the_digits():
            return
        scatter = noise_probe.measure(search)
        levels = scatter.noise if scatter else search.noise.measured
        search.take_noise(search.noise.as_measured(search.here, levels))
        if scatter is None:
            return
        found = {i: self._explain(scatter, i) for i in range(len(levels))}
        for output, finding in found.items():
            if finding:
                self._findings.record(output, finding)
        if any(finding and finding.kind is Kind.STEEP for finding in found.values()):
            self._leave_the_bounds()
        elif search.task.feasibility_tolerance and self._findings.outputs(Kind.NOISY):
            self.repeat()  # a limit that must hold against the noise needs a better measure of it

    def repeat(self) -> repeats.Repeated:
        """The runs are paid for once. Memory explains whatever else an output seemed to do."""
        search = self._search
        if self._repeated is None:
            self._repeated = repeats.examine(search)
            if self._repeated.is_random.any():
                self._raise_noise(search.averaging.noise())
        for output in np.flatnonzero(sizes := self._repeated.memory):
            self._findings.record(int(output), Finding(Kind.REMEMBERING, search.x, sizes[output]))
        return self._repeated

    def hidden_slopes(self, still: Mask, watched: Mask) -> Array:
        """Slopes that rounding may hide, where a short step in a variable (columns) left an
        output (rows) exactly unchanged.
        """
        search = self._search
        hidden = rounding.look_further(search, still, watched)
        self._raise_noise(hidden.noise)
        for output in map(int, np.flatnonzero(hidden.inputs.any(axis=1))):
            variables = tuple(np.flatnonzero(hidden.inputs[output]).tolist())
            self._findings.record(output, Finding(Kind.ROUNDED_INPUT, search.x, 0.0, variables))
        return hidden.slopes

    def _reads_off_the_digits(self) -> bool:
        """If printing is all the noise that has shown, no runs are needed to measure it."""
        search, noise = self._search, self._search.noise
        before, printed = noise.level(search.values), rounding.printed_steps(search)
        if (before > printed)[(search.multipliers != 0) & search.varies].any():
            return False
        levels = np.where(printed, printed / 2, noise.measured)
        search.take_noise(noise.as_measured(search.here, levels))
        for output in set(np.flatnonzero(printed).tolist()) - set(self._findings.pieces):
            self._findings.record(output, Finding(Kind.ROUNDED, search.x, printed[output] / 2))
        return True

    def _explain(self, scatter: noise_probe.Scatter, output: int) -> Finding | None:
        search, findings = self._search, self._findings
        if jump := abs(float(scatter.jumps[output])):
            return Finding(Kind.JUMPING, search.x, jump)
        if output in findings.pieces or output in findings.outputs(Kind.JUMPING):
            return None
        if scatter.size[output] <= search.noise.resolution_error[output]:
            return None
        if search.noise.beyond_rounding(search.values)[output]:
            kind = Kind.ROUNDED if scatter.sticks[output] else Kind.NOISY
            return Finding(kind, search.x, float(scatter.noise[output]))
        if not (scatter.is_continuous[output] and search.multipliers[output]):
            return None
        on_bound = np.flatnonzero(search.open_bounds.touched_by(search.x).any(axis=0))
        if len(on_bound) and scatter.size[output] > _FAR_FROM_STRAIGHT * scatter.change[output]:
            return Finding(Kind.STEEP, search.x, variables=tuple(on_bound.tolist()))
        return Finding(Kind.RIPPLED, search.x)

    def _leave_the_bounds(self) -> None:
        """Once: if the search comes back, the bound holds it."""
        search = self._search
        touched = search.open_bounds.touched_by(search.x)
        if not (touched & ~self._bounds_left).any():
            return
        self._bounds_left |= touched
        inwards = _OFF_THE_BOUND * (1.0 * touched[0] - touched[1])
        ((x, values),) = search.evaluate([search.region().clip(2 * inwards) / 2], "probe")
        if values is not None:
            search.open_bounds.open(touched)
            search.take_noise(search.noise.unmeasured())
            scaling.resample(search, Point(x, values), _OFF_THE_BOUND)

    def _check_for_noise(self, decrease: float) -> bool:
        """True if a measurement must follow."""
        search, self._has_checked = self._search, True
        levels, sticks = noise_probe.tiny_step(search, decrease)
        if levels.any() and search.open_bounds.touched_by(search.x).any():
            return True  # an infinite slope looks the same
        self._raise_noise(levels)
        return bool(sticks.any())

    def _raise_noise(self, levels: Array) -> None:
        self._search.take_noise(self._search.noise.raised_to(levels))

    def _kink_to_blame(self, trial: Point, misfits: Array) -> int | None:
        search = self._search
        if not self._findings.pieces:
            return None
        noise = search.noise.level(search.values)
        misfits = np.where(np.abs(misfits) > _SHOWS_A_PIECE * noise, misfits, 0.0)
        weighted = np.abs(search.multipliers * misfits)
        relative = np.abs(misfits) / (search.models.slopes + TINY)
        output = max(self._findings.pieces, key=lambda i: (weighted[i], relative[i]))
        # A kinked constraint that had no weight may be what spoilt the step.
        broke = not search.multipliers[output] and min(trial.values[output], misfits[output]) > 0
        return output if broke or weighted[output] > _SHARE_OF_BLAME * weighted.max() else None

    def _investigate(self, output: int, trial: Point, misfit: float, decrease: float) -> Discovery:
        search, centre = self._search, self._search.x
        self._misfits.clear_suspicion()
        self._raise_noise(rounding.printed_steps(search) / 2)
        if not (self._has_checked or self.knows_the_noise()):
            if self._check_for_noise(decrease):
                self.measure_noise()
            if search.x is not centre:
                return Discovery.NEW_START
        roundoff = NOT_JUST_ROUNDING * search.noise.rounding(search.values)[output]
        if abs(misfit) < max(SIGNIFICANT * search.noise.level(search.values)[output], roundoff):
            return Discovery.NOTHING
        line, profile = transect.look_along(search, trial, output, misfit)
        length, (kind, size) = float(np.abs(search.step_to(trial.x)).max()), profile
        if self._begins_pieces(output, line, profile, length):
            return (
                Discovery.NEW_START if self._was_a_narrow_feature(output) else Discovery.NEW_PIECE
            )
        if kind is Kind.JUMPING and self._is_only_noise(output, size):
            return Discovery.NOTHING if search.x is centre else Discovery.NEW_START
        if kind is Kind.JUMPING and line.is_a_stair(size):
            self._raise_noise(abs(size) / 2 * (np.arange(len(search.values)) == output))
            self._findings.record(output, Finding(Kind.ROUNDED, search.x, abs(size) / 2))
            scaling.resample(search, search.here, max(length, geometry.radius_above_noise(search)))
            return Discovery.NEW_START
        if kind is Kind.JUMPING:
            self._findings.record(output, Finding(Kind.JUMPING, search.x, abs(size)))
            for point in line.beyond_the_jump():
                search.put_beyond_jump(point)
            scaling.resample(search, search.here, length)
            return Discovery.NEW_START
        if kind is not None and output not in self._findings.of:
            self._findings.record(output, Finding(Kind.RIPPLED, search.x))
        self._misfits.false_alarms += 1
        return Discovery.NOTHING

    def _is_only_noise(self, output: int, jump: float) -> bool:
        """One tiny step may have met a small draw, so its level is measured first."""
        search = self._search
        if self.knows_the_noise() or not search.noise.beyond_rounding(search.values)[output]:
            return False
        self.measure_noise()
        return bool(abs(jump) < _SHOWS_A_PIECE * search.noise.level(search.values)[output])

    def _begins_pieces(
        self, output: int, line: transect.Transect, profile: transect.Profile, length: float
    ) -> bool:
        """A kink that bends the other way is a ridge of Φ, which steps run down from."""
        search = self._search
        if (
            is_valley := profile.kind is Kind.KINKED
            and profile.size * search.multipliers[output] > 0
        ):
            kinks.begin(search, output, profile.size, line.points)
            search.trust_region.reopen_to(_REOPENED * length)
        return bool(is_valley)

    def _was_a_narrow_feature(self, output: int) -> bool:
        """From afar it looks like a kink."""
        search, pieces = self._search, self._findings.pieces.get(output)
        slopes = [np.abs(each.gradient) for each in pieces.all] if pieces else [0 * search.x]
        if not scaling.narrow_overshot(search, output, np.max(slopes, axis=0)):
            return False
        self._findings.forget(output)
        scaling.resample(search, search.here, search.constants.initial_radius)
        return True

    def _forget_what_is_left_behind(self) -> None:
        search, steps = self._search, self._steps_off_kink
        for output, finding in list(self._findings.of.items()):
            if pieces := self._findings.pieces.get(output):
                steps[output] = 0 if pieces.is_on_kink else steps[output] + 1
                if steps[output] > _OFF_THE_KINK:
                    del steps[output]
                    self._findings.forget(output)
                    search.remodel(relearn=True)
                continue
            if np.abs(search.step_to(finding.x)).max() > max(_LEFT_BEHIND, search.radius):
                self._findings.forget(output)
