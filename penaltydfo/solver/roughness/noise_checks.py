"""When the noise between close points is checked and measured, and what that shows."""

import numpy as np

from penaltydfo.solver.roughness import jumps, noise_probe, repeats, rounding
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.move import Move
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

    def explain_poor_step(self, length: float, decrease: float) -> Move | None:
        """A short step that fails may have met noise. A move, if some was found and measured."""
        search, sticks = self._search, False
        if search.has_process or (search.task.gap_tolerance and self._has_checked):
            return None
        is_suspect = length < min(_SHORT_STEP, _MUCH_SHORTER * self._checked_for)
        if is_suspect and not search.noise.shown_close_up(search.values).any():
            self._checked_for = length
            sticks = self._check()
        if not (sticks or (self.in_merit() > _IN_THE_WAY * decrease and not self.is_known())):
            return None
        return self.measure() or Move(reopen=geometry.radius_above_noise(search))

    def rule_out(self) -> Move | None:
        """Before a misfit is put down to anything else. Printed digits show for free."""
        if self.is_known():
            return None
        self._raise_to(rounding.printed_steps(self._search) / 2)
        is_suspect = not self._has_checked and self._check()
        return self.measure() if is_suspect and not self.in_merit() else None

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

    def measure(self) -> Move | None:
        """Unless it is known. The move is away from a bound whose infinite slope passed for it."""
        search = self._search
        if self.is_known() or (self._has_checked and self._reads_off_the_digits()):
            return None
        line = noise_probe.measure(search)
        levels = line.noise if line else search.noise.measured
        search.take_noise(search.noise.as_measured(search.here, levels))
        found = {i: each for i in range(len(levels)) if line and (each := self._explain(line, i))}
        for output, finding in found.items():
            search.record(output, finding)
        if any(finding.kind is Kind.STEEP for finding in found.values()):
            return self._leave_the_bounds()
        if search.task.feasibility_tolerance and self._findings.outputs(Kind.NOISY):
            self.repeat()  # a limit that must hold against the noise needs a better measure of it
        return None

    def repeat(self) -> repeats.Repeated:
        """The runs are paid for once. Memory explains whatever else an output seemed to do."""
        search = self._search
        if self._repeated is None:
            self._repeated = repeats.examine(search)
            if self._repeated.is_random.any():
                self._raise_to(search.averaging.noise())
        for output in np.flatnonzero(sizes := self._repeated.memory):
            search.record(int(output), Finding(Kind.REMEMBERING, search.x, sizes[output]))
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
            search.record(output, Finding(Kind.ROUNDED_INPUT, search.x, 0.0, variables))
        return hidden.slopes

    def _check(self) -> bool:
        """True if a measurement must follow."""
        search, self._has_checked = self._search, True
        levels, sticks = noise_probe.tiny_step(search)
        if levels.any() and search.open_bounds.touched_by(search.x).any():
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
            search.record(output, Finding(Kind.ROUNDED, search.x, printed[output] / 2))
        return True

    def _explain(self, line: noise_probe.ProbedLine, output: int) -> Finding | None:
        search, findings = self._search, self._findings
        if jump := abs(float(line.jumps[output])):
            is_small = jumps.counts_as_scatter(search, output, jump)
            return None if is_small else Finding(Kind.JUMPING, search.x, jump)
        is_explained = output in findings.pieces or output in findings.outputs(Kind.JUMPING)
        if is_explained or line.residual[output] <= search.noise.resolution_error[output]:
            return None
        if search.noise.shown_close_up(search.values)[output]:
            kind = Kind.ROUNDED if line.sticks[output] else Kind.NOISY
            return Finding(kind, search.x, float(line.noise[output]))
        on_bound = np.flatnonzero(search.open_bounds.touched_by(search.x).any(axis=0))
        is_bent = line.residual[output] > _FAR_FROM_STRAIGHT * line.change[output]
        is_bent &= line.length < _FAR_FROM_STRAIGHT / 10  # along more, curvature bends it as much
        if line.is_continuous[output] and search.multipliers[output] and len(on_bound) and is_bent:
            return Finding(Kind.STEEP, search.x, variables=tuple(on_bound.tolist()))
        return None

    def _leave_the_bounds(self) -> Move | None:
        """Once: if the search comes back, the bound holds it."""
        search = self._search
        touched = search.open_bounds.touched_by(search.x)
        if not (touched & ~self._bounds_left).any():
            return None
        self._bounds_left |= touched
        inwards = _SHORT_STEP * (1.0 * touched[0] - touched[1])
        ((x, values),) = search.evaluate([search.region().clip(2 * inwards) / 2], "probe")
        if values is None:
            return None
        search.open_bounds.open(touched)
        search.take_noise(search.noise.unmeasured(self._findings.outputs(Kind.NOISY)))
        return Move(Point(x, values), restart=_SHORT_STEP, resamples=True)

    def _raise_to(self, levels: Array) -> None:
        self._search.take_noise(self._search.noise.raised_to(levels))
