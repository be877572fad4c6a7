"""When the noise between close points is checked and measured, and what that shows."""

import numpy as np

from penaltydfo.solver.roughness import noise_probe, repeats, rounding, scatter
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.noise import CLEAR
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array, Mask

_SHORT_STEP = 1e-3  # a longer one that fails is far more likely to have met curvature
_MUCH_SHORTER = 0.02  # than the step that last prompted a check
_IN_THE_WAY = 0.01  # of a step's promised decrease
_STALE = 0.1  # from the last measurement
_SHRUNK = 0.01  # of the objective there
_FAR_FROM_STRAIGHT = 1e-3  # residual over change, along a line too short for any ripple


class NoiseChecks:
    """A check takes one run, and a measurement about eight."""

    def __init__(self, search: Search) -> None:
        self._search, self._findings = search, search.findings
        self._checked_for = 1.0  # the length of the poor step that last prompted a check
        self._has_checked = False
        self._repeated: repeats.Repeated | None = None
        self._bounds_left = np.zeros((2, len(search.x)), bool)

    def explain_poor_step(self, length: float, decrease: float) -> bool:
        """A short step that fails may have met noise. True if some was found and measured."""
        search, sticks = self._search, False
        if search.task.gap_tolerance and self._has_checked:
            return False
        is_suspect = length < min(_SHORT_STEP, _MUCH_SHORTER * self._checked_for)
        if is_suspect and not search.noise.shown_close_up(search.values).any():
            self._checked_for = length
            sticks = self._check(after_poor_step=True)
        if not (sticks or (self.in_merit() > _IN_THE_WAY * decrease and not self.is_known())):
            return False
        self.measure()
        search.trust_region.reopen_to(geometry.radius_above_noise(search))
        return True

    def notice(self, gap: float) -> None:
        """As cheaply as this gap allows."""
        if not self.is_known():
            self._look(after_poor_step=False)
            if CLEAR * self.in_merit() > gap:
                self.measure()

    def rule_out(self) -> None:
        """Before a misfit is put down to anything else."""
        if not self.is_known() and self._look(after_poor_step=True) and not self.in_merit():
            self.measure()

    def in_merit(self) -> float:
        search = self._search
        return float(np.abs(search.multipliers) @ search.noise.shown_close_up(search.values))

    def is_known(self) -> bool:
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

    def measure(self) -> None:
        """Unless it is known. The search moves if an infinite slope on a bound passed for it."""
        search = self._search
        if self.is_known() or (self._has_checked and self._reads_off_the_digits()):
            return
        line = noise_probe.measure(search)
        levels = line.noise if line else search.noise.measured
        search.take_noise(search.noise.as_measured(search.here, levels))
        found = {i: each for i in range(len(levels)) if line and (each := self._explain(line, i))}
        for output, finding in found.items():
            self._findings.record(output, finding)
        if any(finding.kind is Kind.STEEP for finding in found.values()):
            self._leave_the_bounds()
        elif search.task.feasibility_tolerance and self._findings.outputs(Kind.NOISY):
            self.repeat()  # a limit that must hold against the noise needs a better measure of it

    def repeat(self) -> repeats.Repeated:
        """The runs are paid for once. Memory explains whatever else an output seemed to do."""
        search = self._search
        if self._repeated is None:
            self._repeated = repeats.examine(search)
            if self._repeated.is_random.any():
                self._raise_to(search.averaging.noise())
        for output in np.flatnonzero(sizes := self._repeated.memory):
            self._findings.record(int(output), Finding(Kind.REMEMBERING, search.x, sizes[output]))
        return self._repeated

    def hidden_slopes(self, still: Mask, watched: Mask) -> Array:
        """Slopes that rounding may hide, where a short step in a variable (columns) left an
        output (rows) exactly unchanged.
        """
        search = self._search
        hidden = rounding.look_further(search, still, watched)
        self._raise_to(hidden.noise)
        for output in map(int, np.flatnonzero(hidden.inputs.any(axis=1))):
            variables = tuple(np.flatnonzero(hidden.inputs[output]).tolist())
            self._findings.record(output, Finding(Kind.ROUNDED_INPUT, search.x, 0.0, variables))
        return hidden.slopes

    def _look(self, after_poor_step: bool) -> bool:
        """Printed digits show for free, and one run shows more. True as for `_check`."""
        self._raise_to(rounding.printed_steps(self._search) / 2)
        return not self._has_checked and self._check(after_poor_step)

    def _check(self, after_poor_step: bool) -> bool:
        """True if a measurement must follow."""
        search, self._has_checked = self._search, True
        levels, sticks = noise_probe.tiny_step(search)
        if levels.any() and after_poor_step and search.open_bounds.touched_by(search.x).any():
            return True  # an infinite slope looks the same
        self._raise_to(levels)
        return bool(sticks.any())

    def _reads_off_the_digits(self) -> bool:
        """If printing is all the noise that has shown, no runs are needed to measure it."""
        search, noise = self._search, self._search.noise
        before, printed = noise.close_up(search.values), rounding.printed_steps(search)
        if (before > printed)[(search.multipliers != 0) & search.varies].any():
            return False
        levels = np.where(printed, printed / 2, noise.measured)
        search.take_noise(noise.as_measured(search.here, levels))
        for output in set(np.flatnonzero(printed).tolist()) - set(self._findings.pieces):
            self._findings.record(output, Finding(Kind.ROUNDED, search.x, printed[output] / 2))
        return True

    def _explain(self, line: noise_probe.ProbedLine, output: int) -> Finding | None:
        search, findings = self._search, self._findings
        if jump := abs(float(line.jumps[output])):
            is_small = scatter.takes_jump(search, output, jump)
            return None if is_small else Finding(Kind.JUMPING, search.x, jump)
        is_explained = output in findings.pieces or output in findings.outputs(Kind.JUMPING)
        if is_explained or line.residual[output] <= search.noise.resolution_error[output]:
            return None
        if search.noise.shown_close_up(search.values)[output]:
            kind = Kind.ROUNDED if line.sticks[output] else Kind.NOISY
            return Finding(kind, search.x, float(line.noise[output]))
        on_bound = np.flatnonzero(search.open_bounds.touched_by(search.x).any(axis=0))
        is_bent = line.residual[output] > _FAR_FROM_STRAIGHT * line.change[output]
        if line.is_continuous[output] and search.multipliers[output] and len(on_bound) and is_bent:
            return Finding(Kind.STEEP, search.x, variables=tuple(on_bound.tolist()))
        return None

    def _leave_the_bounds(self) -> None:
        """Once: if the search comes back, the bound holds it."""
        search = self._search
        touched = search.open_bounds.touched_by(search.x)
        if not (touched & ~self._bounds_left).any():
            return
        self._bounds_left |= touched
        inwards = _SHORT_STEP * (1.0 * touched[0] - touched[1])
        ((x, values),) = search.evaluate([search.region().clip(2 * inwards) / 2], "probe")
        if values is not None:
            search.open_bounds.open(touched)
            search.take_noise(search.noise.unmeasured(self._findings.outputs(Kind.NOISY)))
            scaling.resample(search, Point(x, values), _SHORT_STEP)

    def _raise_to(self, levels: Array) -> None:
        self._search.take_noise(self._search.noise.raised_to(levels))
