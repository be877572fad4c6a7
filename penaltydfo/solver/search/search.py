"""The state that outlives every change of σ: the point, the radius, the sample and its models.

Reading changes nothing. The models are fitted in `_refit` alone, which ends `learn`, `move_to`,
`rescale`, `start_afresh`, `take_noise`, `record`, `use_process` and `remodel`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.options import Constants
from penaltydfo.solver.models import clipped
from penaltydfo.solver.models.kinked.fitted_pieces import FittedPieces
from penaltydfo.solver.models.kinked.pieces import Pieces
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.sample import MakeFitter, SampleSet, leave_the_centre
from penaltydfo.solver.models.squares import with_squares
from penaltydfo.solver.search.averaging import Averaging
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.search.findings import Finding, Findings, Kind
from penaltydfo.solver.search.fitting import (
    PolynomialFitting,
    ProcessFitting,
    logarithms,
    neighbourhood,
)
from penaltydfo.solver.search.noise import LastingScatter, Noise
from penaltydfo.solver.search.printed import printed_steps
from penaltydfo.solver.search.residuals import Residuals
from penaltydfo.solver.search.trust_region import TrustRegion, box, length
from penaltydfo.solver.search.view import Position, View
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.task import Oracle, Point, Sample, Status, Task
from penaltydfo.solver.tuning import MANY_VARIABLES
from penaltydfo.solver.walls.failures import FailedPoints, fence
from penaltydfo.solver.walls.open_bounds import OpenBounds
from penaltydfo.solver.walls.unrelaxable import Unrelaxable
from penaltydfo.support.arrays import Array, Mask, spread_out

_CROWDED, _TOO_CLOSE = 0.03, 1e-4  # of a point's distance from the centre, and of the scale
FAR = 1e3  # first scales
_UNCHANGED = 1e-14  # of a value: the rounding of a constant that is worked out in passing


class Search(Position):
    def __init__(
        self, task: Task, oracle: Oracle, constants: Constants, make_fitter: MakeFitter
    ) -> None:
        self.task, self.oracle, self.constants = task, oracle, constants
        self.x, self.values = task.x0, task.values
        self.scale = self.first_scale = np.ones_like(task.x0)
        self.may_widen = np.isnan(task.scale)
        self.trust_region = TrustRegion(constants)
        self.iterations = 0
        self._visited: set[int] = set()
        self.multipliers = np.eye(1, len(task.values))[0]  # of the outputs; 1 for the objective
        self.varies = np.zeros(len(task.values), bool)  # which outputs have ever changed
        self.is_idle = np.zeros(len(self.x), bool)  # which variables were found to do nothing
        self.first_slopes = np.zeros(len(task.values))
        self.sample = SampleSet(self.x, self.values)
        self.failures = FailedPoints()
        self.noise, self._lasting = Noise.of(task), LastingScatter(len(self.x))
        self.averaging, self._first_candidate = Averaging(oracle), 0
        self.findings = Findings()
        self.open_bounds = OpenBounds(task.lower, task.upper)
        self.unrelaxable = None
        if task.known and task.known.is_kept.any():
            self.unrelaxable = Unrelaxable(task.known, task.lower, task.upper, oracle.resolution)
        self.beyond_jumps: list[Point] = []  # as useless to the models as points that failed
        self.history = [self.here]  # every point that did not fail
        self.lp = LinearSolver()
        self._recalled: list[Sample] = []  # points from an earlier run, not yet looked at
        self._make_fitter = make_fitter
        self.has_process = False  # for its models, in place of polynomials
        self.residuals = Residuals(task.squared, self.here) if task.squared else None
        self.remodel(relearn=True)

    def view(self) -> View:
        return View(
            self.task, self.x, self.values, self.scale, self.noise, self.first_slopes, self.models,
            self.multipliers, self.fitted_pieces, dict(self.findings.pieces),
            self.residuals.blur if self.residuals and self.residuals.models else None,
        )  # fmt: skip

    @property
    def radius(self) -> float:
        return self.trust_region.radius

    @property
    def is_positive(self) -> Mask:
        return (self.task.lower > 0) | (self.open_bounds.never_zero & (self.x > 0))

    @property
    def is_far_out(self) -> bool:
        return self.distance_travelled(self.x) > FAR

    def distance_travelled(self, x: Array) -> float:
        """In the variables that no bound stops."""
        is_open = np.isinf(np.where(x > self.task.x0, self.task.upper, self.task.lower))
        return float((np.abs(x - self.task.x0) * is_open / self.first_scale).max())

    @property
    def candidates(self) -> list[Point]:
        """The history, less the points with fewer runs than are now averaged: they may be lucky."""
        return self.history[self._first_candidate :]

    @property
    def evaluations(self) -> int:
        """The distinct points so far. Loops watch it, since known points cost no budget."""
        return len(self._visited)

    def branch(self, task: Task) -> "Search":
        """Another search, on the same oracle."""
        return Search(replace(task, earlier=()), self.oracle, self.constants, self._make_fitter)

    def begin_iteration(self, criticality: float, sigma: float) -> bool:
        """False if the search is called off."""
        self.iterations += 1
        tolerance = self.feasibility.tolerance(Leniency.AS_PRINTED)
        is_scattered = bool(self.noise.scatter.any())
        status = Status(*self.here, criticality, sigma, self.radius, tolerance, is_scattered)
        return self.oracle.notify(status)

    def clear_region(self, radius: float) -> Region:
        """The region, on the near side of the failed points."""
        region = self.region(radius)
        if (rates := self._rates()).any():
            region = Region(*self.region().clip(box(radius, rates)))
        region = self.open_bounds.narrow(region, self.x, self.scale)
        if len(failed := self.failures.near(self.x, self.scale, reach := 8 * radius)):
            good = self.step_to(self.sample.points)
            region.cuts = fence(good[np.abs(good).max(axis=1) <= reach], failed)
        return region

    def length_of(self, step: Array) -> float:
        """As the trust region measures it."""
        return length(step, self._rates())

    def _rates(self) -> Array:
        """On the process, a positive variable acts through its relative change."""
        is_relative = self.is_positive & (self.has_process and not self.task.catalogues)
        return np.minimum(is_relative * self.scale / np.where(is_relative, self.x, 1.0), 1.0)

    def misfits(self, values: Array, foreseen: Array) -> Array:
        """Of a run."""
        return values - foreseen - clipped.hidden(values, foreseen, self.is_clipped)

    def without_luck(self, points: Sequence[Point]) -> Sequence[Point]:
        """Where a lucky mesh has put an inequality below its fitted value, that counts."""
        luckiest = 2 * self.noise.scatter * np.append(False, ~self.task.equality)
        if not (luckiest.any() and points):
            return points
        x, values = map(np.array, zip(*points, strict=True))
        luck = self.models.values + self.models.change(self.step_to(x)) - values
        return list(map(Point, x, values + np.nan_to_num(luck).clip(0.0, luckiest)))

    @property
    def is_clipped(self) -> Mask:
        """The limits whose zeros the models take for slack."""
        fitting = self._fitting
        return fitting.is_clipped if isinstance(fitting, ProcessFitting) else 0 * self.values > 0

    def is_walled_in(self) -> bool:
        """Whether failed points lie as close as the tolerance lets the search come to them."""
        return len(self.failures.near(self.x, self.scale, 100 * self.task.tolerance)) >= 3

    def point(self, step: Array) -> Array:
        """Where a step leads. One that all but reaches a bound lands exactly on it."""
        x, near = self.x + self.scale * step, 1e-10 * np.abs(step).max() * self.scale
        x = np.where(x - self.task.lower <= near, self.task.lower, x)
        x = np.where(self.task.upper - x <= near, self.task.upper, x)
        x = self.open_bounds.short_of_zero(x, self.x)
        if not (catalogues := self.task.catalogues):
            return self.unrelaxable.nearest(x, self.scale, self.x) if self.unrelaxable else x
        x, held = catalogues.snap(x), catalogues.mask(len(x))
        found = self.unrelaxable.project(x, self.scale, held) if self.unrelaxable else None
        return x if found is None else found  # the oracle runs no design that is not allowed

    def axes(self, reach: float) -> tuple[Array | None, Region]:
        """Directions that keep to the unrelaxable constraints, and the region in their terms.
        None stands for the variables' own.
        """
        region = self.region()
        if not self.unrelaxable or self.task.catalogues:
            return None, region
        axes, signs = self.unrelaxable.axes(self.x, self.scale, reach)
        return axes, Region(
            np.where(signs > 0, 0.0, region.lower), np.where(signs < 0, 0.0, region.upper)
        )

    def resolution(self) -> Array:
        """The scaled spacing of the values that each variable can take here."""
        return self.oracle.resolution(self.x) / self.scale

    def evaluate(self, steps: Sequence[Array] | Array, purpose: str) -> list[Sample]:
        samples = self.oracle.evaluate([self.point(step) for step in steps], purpose)
        if self.averaging.runs > 1:
            samples[: len(steps)] = self.averaging.means(samples[: len(steps)])
            self._follow_averaging()
        self._note(samples[: len(steps)])
        self.recall(samples[len(steps) :])
        return [self._screen(_usable(sample)) for sample in samples[: len(steps)]]

    def average_over(self, runs: int) -> None:
        """From now on, and at the current point."""
        self.averaging.runs = runs
        ((x, values),) = self.averaging.means([Sample(*self.here)])
        assert values is not None
        self.history = [each for each in self.history if each.x is not x]
        self._first_candidate, self.values = len(self.history), values
        self.history.append(self.here)
        self.sample.values[(self.sample.points == x).all(axis=1)] = values
        self._follow_averaging()
        self.remodel()

    def recall(self, samples: Sequence[Sample]) -> None:
        """Take points that cost nothing. `adopt_recalled` puts them to use."""
        if self.averaging.runs == 1:
            self._note(samples)
            self._recalled += [each for each in samples if _usable(each).values is not None]

    def learn(self, *samples: Sample | Point) -> bool:
        """Let these points serve the models. False if none of them was new and usable."""
        if added := self._add(samples):
            self._refit()
        return added

    def move_to(self, sample: Sample | Point, *around: Sample | Point) -> None:
        """And learn the points `around`."""
        assert sample.values is not None
        self.open_bounds.note_move(self.x, sample.x)
        self.x, self.values = sample.x, sample.values
        # An output that started on a saddle or far out on a tail counts by its mean slope since.
        self.first_slopes = np.maximum(self.first_slopes, self._slopes_since(self.here))
        self._add([sample, *around])
        self._refit()

    def set_multipliers(self, objective: float, terms: Array) -> None:
        self.multipliers = np.concatenate([[objective], terms])

    def restart_from(self, point: Point) -> None:
        """Go back to an earlier point, with a sample and a scale that suit it."""
        self.x, self.values = point
        self.scale = self.first_scale
        self.trust_region.restart_at(self.constants.initial_radius)
        self.start_afresh(self._first_sample)

    def start_afresh(self, samples: Sequence[Sample | Point]) -> None:
        """Forget the curvature, and all points but these."""
        self.sample = SampleSet(self.x, self.values)
        self._add(samples)
        self.remodel(relearn=True)

    def adopt_recalled(self, rank: Callable[[Array], float]) -> bool:
        """Carry on from the best point of an earlier run, with its neighbours in the sample.
        True if the search has moved.
        """
        if not self._recalled:
            return False
        before = self.x
        samples, self._recalled = [Sample(self.x, self.values), *self._recalled], []
        best = min(samples, key=lambda s: np.inf if s.values is None else rank(s.values))
        self.move_to(best, *self.nearest([*samples, *self.task.earlier], best.x))
        return self.x is not before

    def nearest(self, samples: Sequence[Sample | Point], x: Array) -> list[Sample | Point]:
        """As many as the sample holds, less those that crowd each other as differences do."""
        steps = np.array([x, *(each.x for each in samples)]) - x
        most = 1 + self._fitting.capacity
        _, *chosen = spread_out(steps / self.scale, most, _CROWDED, _TOO_CLOSE)
        return [samples[index - 1] for index in reversed(chosen)]

    def remember_start(self) -> None:
        self.first_scale = self.scale
        self.start_gradients = np.abs(self.models.gradients)
        self.first_slopes = np.maximum(self.start_gradients.max(axis=1), self.task.usual_slopes)
        moved = (self.sample.values != self.values).any(axis=1)
        # By variable. If nothing has moved, nothing says that a variable is unused.
        self.is_felt = (self.sample.points[moved] != self.x).any(axis=0) | ~moved.any()
        self._first_sample = list(map(Sample, self.sample.points, self.sample.values))

    def rescale(self, scale: Array) -> None:
        self.scale = scale
        self.remodel()

    def put_beyond_jump(self, point: Point) -> Sample:
        self.beyond_jumps.append(point)
        self.failures.record(failed := Sample(point.x, None))
        return failed

    def record(self, output: int, finding: Finding) -> None:
        """It replaces what was known of the output, and so perhaps its pieces."""
        had_pieces = output in self.findings.pieces
        self.findings.record(output, finding)
        if had_pieces:
            self.remodel()

    def take_noise(self, noise: Noise) -> None:
        before, self.noise = self.noise, noise
        is_new = noise.seen(self.values) != before.seen(self.values)
        if (is_new | (noise.ceiling != before.ceiling)).any():
            self.remodel()

    def use_process(self, has_process: bool) -> None:
        """Change the kind of the models. Their sample is drawn anew from the history."""
        self.has_process, kept = has_process, self.sample
        self._fitting = self._new_fitting()
        beyond = {id(each.x) for each in self.beyond_jumps}
        usable = [each for each in (*self.history, *self.task.earlier) if id(each.x) not in beyond]
        chosen = self.nearest(usable, self.x)
        is_enough = len(chosen) >= len(self.x)
        self.start_afresh(chosen if is_enough else list(map(Sample, kept.points, kept.values)))

    def remodel(self, relearn: bool = False) -> None:
        """When more than the points has changed. `relearn` also drops the prior."""
        if relearn:
            self._fitting = self._new_fitting()
        if relearn and self.residuals:
            self.residuals.forget_curvature()
        self._fitting.forget_the_last_fit()
        self._refit()

    def _new_fitting(self) -> PolynomialFitting | ProcessFitting:
        if self.has_process:
            return ProcessFitting(self.task, lambda: self.is_positive)
        fitter = self._make_fitter(max(len(self.x), 1), len(self.values))
        is_probed = bool(self.task.gap_tolerance) and len(self.x) >= MANY_VARIABLES
        return PolynomialFitting(fitter, is_probed and self.constants.preset != "paper")

    def fit_pieces(self, pieces: Pieces) -> FittedPieces:
        logs = logarithms(self.task, self.is_positive, self.here, self.scale, self.sample.values)
        warp = self.task.accepts_gap and logs and Warp(logs.rates, logs.sizes[[pieces.output]])
        points, values = self.sample.points, self.sample.values
        sample = neighbourhood(self.here, points, values, self.scale, self.noise, self.averaging)
        return FittedPieces(pieces, self.x, warp or Warp(0 * self.x, np.zeros(1)), sample)

    def _add(self, samples: Sequence[Sample | Point]) -> bool:
        added, fitter = False, self._fitting
        for x, values in samples:
            if values is not None and self.sample.add(x, values):
                added = True
                if len(self.sample) > fitter.capacity:
                    steps = self.step_to(self.sample.points)
                    self.sample.remove(fitter.least_useful(steps, self.radius))
                self._fitting.note(Point(x, values))
        return added

    def _follow_averaging(self) -> None:
        """Rounding does not average out."""
        rounded = self.findings.outputs(Kind.ROUNDED)
        levels = self.averaging.noise()
        levels[rounded] = np.maximum(levels, self.noise.measured)[rounded]
        self.noise = self.noise.averaged(self.here, levels)

    def _note(self, samples: Sequence[Sample]) -> None:
        for x, values in map(_usable, samples):
            if (key := hash(x.tobytes())) not in self._visited and values is not None:
                self.history.append(Point(x, values))
            self._visited.add(key)
            if values is None:
                continue
            has_changed = np.abs(values - self.task.values) > _UNCHANGED * np.abs(values)
            if (late := has_changed & ~self.varies).any():
                self.varies |= late  # one that was flat at the start counts from when it moves
                slopes = self._slopes_since(Point(x, values))
                self.first_slopes = np.where(late, slopes, self.first_slopes)

    def _slopes_since(self, point: Point) -> Array:
        """A tenth of the mean ones from the start to this point."""
        scales = np.abs((point.x - self.task.x0) / self.first_scale).max(initial=1.0)
        return 0.1 * (np.abs(point.values - self.task.values) / min(scales, 10.0))

    def _screen(self, sample: Sample) -> Sample:
        """A point across a known jump counts as failed."""
        x, values = sample
        if values is None:
            return sample
        crossed = False
        for output in self.findings.outputs(Kind.JUMPING):
            finding, misfit = self.findings.of[output], values[output] - self.values[output]
            if len(self.sample) > len(x):
                misfit -= self.models.change(self.step_to(x)[None])[0, output]
            if abs(misfit) > finding.size / 2:
                self.findings.record(output, finding._replace(x=self.x))
                crossed = True
        return self.put_beyond_jump(Point(x, values)) if crossed else sample

    def _with_residuals(self, models: Models, residuals: Residuals) -> Models:
        """Means of several runs have none."""
        sample = self.sample
        is_apart = leave_the_centre(self.step_to(sample.points))
        others = list(map(Point, sample.points[is_apart], sample.values[is_apart]))
        others *= bool(models.curvature) and self.averaging.runs == 1
        residuals.refit(self.here, others, self.scale, self.noise.seen(self.values)[0])
        if residuals.models is None:
            return models
        return with_squares(models, residuals.models, residuals.squared.is_root)

    def _refit(self) -> None:
        self.noise = replace(self.noise, inferred=0 * self.values)
        if self.has_process:
            digits = printed_steps(self.task, self.history, self.noise.sums)
            self.noise = replace(self.noise, printed=digits / 2)
        models, inferred = self._fitting.models(
            self.sample, self.here, self.scale, self.noise, self.averaging
        )
        if self.residuals and not self.residuals.squared.is_h:
            models = self._with_residuals(models, self.residuals)
        if self.task.known and len(self.sample) > 1:
            models.make_exact(self.task.known.around(self.x, self.scale))
        self.fitted_pieces = {i: self.fit_pieces(each) for i, each in self.findings.pieces.items()}
        for output, fitted in self.fitted_pieces.items():
            self.findings.pieces[output] = fitted.learnt()
            models.set_pieces(fitted.models())
        is_fitted = models.is_fitted.copy()
        is_fitted[0] &= not (self.residuals and self.residuals.models)
        if self.has_process:
            models.values = np.where(is_fitted, models.values, self.values)
        self.models: Models = models
        self.noise = replace(self.noise, inferred=inferred * is_fitted)
        self.noise = self._lasting.added_to(self.noise, self.evaluations)
        self.noise = self.noise.following(models, self.x / self.scale, self.resolution())


def _usable(sample: Sample) -> Sample:
    """Values whose squares would overflow are as useless to a model as infinite ones."""
    if sample.values is None or np.abs(sample.values).max() < 1e120:
        return sample
    return Sample(sample.x, None)
