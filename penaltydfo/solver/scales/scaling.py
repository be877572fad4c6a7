"""The first sample, and the scale of each variable: the size of a large change in it."""

import numpy as np

from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.solver.scales import earlier_runs
from penaltydfo.solver.search.retries import first_usable
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point, Sample
from penaltydfo.support.arrays import EPSILON, TINY, Array, Mask

# Multiples of a first step, tried in turn while the points fail.
_STAND_INS = [sign * size for size in (1, 0.3, 0.03, 1e-3, 1e-5, 1e-7, 1e-9) for sign in (1, -1)]
_FIRST_STEP = 0.25  # of the initial radius
_ROUNDS = 5
_TOKEN_BOUNDS = 1e4  # bounds this far apart mean "no limit", and say nothing of the scale
_SHARE_OF_BOUNDS = 0.1
_SPREAD = 0.05  # |x0| over the width of the bounds
_FAINT, _VIOLENT = 1e-5, 100.0  # effects of a first step, relative to the outputs
_NARROWED, _WIDENED = 0.3, 0.1  # square roots of the effects that a correction aims at
_MOST_NARROWING = 1e-4  # in one round
_NEARLY_ZERO = 0.01  # of the scale that a start at zero would get
_ROOMY = 2.0  # the effect that a widened first step may have
_OUTGROWN = 1.7  # times the scale; each change of scale costs a new fit
_SHRUNK, _MOST_SHRINKING, _MANY = 3.0, 0.05, 40
_EVEN = 3.0  # times the usual effect of a variable on the residuals
_STIFFNESS_CHECKS = range(4, 1000, 5)  # iterations; they end, so that the scale settles
_STIFF, _TOLERABLE = 1e3, 30.0  # curvatures, relative to the median variable's


def start_unscaled(search: Search) -> None:
    """The published start: the user's own units, and a point at distance Δ₀ along each axis."""
    search.rescale(np.nan_to_num(search.task.scale, nan=1.0))
    every = np.ones(len(search.x), bool)
    search.learn(*_sample_axes(search, search.radius, every).values())


def start_scaled(search: Search) -> None:
    """Take |x0| for the scale. Where x0 says nothing, guess, and sample again if the variable's
    effect on the outputs is out of all proportion.
    """
    first = _FirstSample(search)
    doubtful = np.ones(len(search.x), bool)
    for remaining in reversed(range(_ROUNDS)):
        first.sample(doubtful)
        if not remaining or not (doubtful := first.correct_guesses()).any():
            break
    first.widen_small_starts()
    own = (first.samples[i] for i in sorted(first.samples))
    search.learn(*own, *search.nearest(search.task.earlier, search.x))


def hinted_scale(
    x0: Array, size: Array, lower: Array, upper: Array, catalogues: Catalogues
) -> Array:
    """Before any run. `size` is that of the stated start."""
    width = upper - lower
    hinted = np.where(size > 0, np.minimum(size, width), _blind_guess(width))
    # Where either sign is allowed, |x0| is an accident. The box counts if x0 spreads over it.
    signed = (lower < 0) & (upper > 0) & np.isfinite(width)
    if signed.any() and np.median(size[signed] / width[signed]) >= _SPREAD:
        hinted = np.where(signed, width / 2, hinted)
    below, above = catalogues.next_values(x0)
    return np.maximum(hinted, np.maximum(x0 - below, above - x0))


def _blind_guess(width: Array) -> Array:
    by_bounds = np.where(width < _TOKEN_BOUNDS, np.maximum(1.0, _SHARE_OF_BOUNDS * width), 1.0)
    return np.minimum(width, by_bounds)


class _FirstSample:
    def __init__(self, search: Search) -> None:
        task, n = search.task, len(search.x)
        self._search, self._automatic = search, np.isnan(task.scale)
        size = np.abs(task.x0 if task.stated_start is None else task.stated_start)
        width = task.upper - task.lower
        self._width, self._blind_guess = width, _blind_guess(width)
        hinted = hinted_scale(task.x0, size, task.lower, task.upper, task.catalogues)
        search.rescale(np.where(self._automatic, hinted, task.scale))
        self._automatic &= ~task.catalogues.mask(n)  # a catalogue shows what a change is
        self._guessed = self._automatic & (size == 0)
        self._direction = np.zeros(n)  # in which a scale has moved; it never turns back
        self._effects = np.zeros((n, len(search.values)))
        self.samples: dict[int, Point] = {}

    def sample(self, wanted: Mask) -> None:
        search = self._search
        length = _FIRST_STEP * search.radius
        known, slopes = earlier_runs.slopes(search)
        self._effects[known] = length * np.abs(slopes[known])
        for i, sample in _sample_axes(search, length, wanted & ~known).items():
            self.samples[i], self._effects[i] = sample, np.abs(sample.values - search.values)

    def correct_guesses(self) -> Mask:
        """The variables whose scale has changed, and which need a new point."""
        search, guessed = self._search, self._guessed
        usual, largest = self._relative_effects()
        corrected = search.scale * np.where(guessed, _correction(usual, largest), 1)
        is_tiny = search.scale < _NEARLY_ZERO * self._blind_guess
        as_good_as_zero = self._automatic & ~guessed & (largest < _FAINT) & is_tiny
        scale = np.where(as_good_as_zero, self._blind_guess, np.minimum(corrected, self._width))
        change = np.log(scale / search.scale)
        is_large, turns_back = np.abs(change) > 1, change * self._direction < 0
        changed = is_large & ~turns_back & self._automatic
        if changed.any():
            search.rescale(np.where(changed, scale, search.scale))
            self._direction = np.where(changed & guessed, change, self._direction)
            self._guessed = guessed | as_good_as_zero
        return changed

    def widen_small_starts(self) -> None:
        """A start below 1 may be a small value, not a small unit: widen as the outputs allow."""
        search = self._search
        room = _ROOMY / (self._relative_effects()[1] + TINY)
        factor = np.minimum(room, 10 * np.sqrt(room))  # a small effect may be a quadratic one
        widened = np.minimum(search.scale * factor, np.minimum(self._width, 1))
        unsure = self._automatic & ~self._guessed & (self._direction == 0)
        search.rescale(np.where(unsure, np.maximum(search.scale, widened), search.scale))

    def _relative_effects(self) -> tuple[Array, Array]:
        """Each variable's median and largest effect on the outputs that it moves, measured by the
        output's size or by what the variables of known scale do to it.
        """
        effects, sizes = self._effects, np.abs(self._search.values)
        yardsticks = np.maximum(sizes, effects[~self._guessed].max(axis=0, initial=0.0))
        measurable = (effects > 0) & (yardsticks > 0)
        ratios = np.sort(np.where(measurable, effects / (yardsticks + TINY), 0.0), axis=1)
        count = measurable.sum(axis=1)
        median = ratios[np.arange(len(ratios)), -1 - count // 2 * (count > 0)]
        unmeasured = (count == 0) & effects.any(axis=1)
        return median, np.where(unmeasured, 1.0, ratios[:, -1])


def _correction(usual: Array, largest: Array) -> Array:
    """The square root suits a quadratic effect; a linear one takes a second round."""
    narrower = np.maximum(_NARROWED / np.sqrt(usual + TINY), _MOST_NARROWING)
    wider = np.where((largest > 0) & (largest < _FAINT), _WIDENED / np.sqrt(largest + TINY), 1.0)
    return np.where(usual > _VIOLENT, narrower, wider)


def resample(search: Search, centre: Point, radius: float) -> None:
    """Start again at this point, with a new sample and radius."""
    earlier = list(map(Sample, search.sample.points, search.sample.values))
    search.move_to(centre)
    search.start_afresh([])
    search.trust_region.restart_at(radius)
    every = np.ones(len(search.x), bool)
    search.learn(*_sample_axes(search, _FIRST_STEP * radius, every).values())
    if len(search.sample) <= len(search.x):  # the new points failed
        search.learn(*earlier)


def radius_back_at(search: Search, point: Point) -> float:
    """For a new start at an earlier point, well short of the way that has led from it."""
    distance = float(np.abs(search.step_to(point.x)).max())
    return min(max(distance / 3, 1e-6), search.constants.initial_radius)


def follow(search: Search) -> None:
    """Widen the scale of a variable that has outgrown it. Narrow that of a very stiff one, and of
    a positive one that has shrunk: a thickness or a flow acts through its relative change.
    """
    size = np.minimum(np.abs(search.x), search.task.upper - search.task.lower)
    if search.residuals and search.residuals.models and not search.task.catalogues:
        _follow_the_residuals(search, search.residuals.models.gradients, size)
        return
    is_relative = search.has_process
    # With many variables, some are always just passing through a small value.
    lately = search.history[-1 - min(len(size), len(size) ** 2 // _MANY) * (not is_relative) :]
    fitting = np.max([size, _MOST_SHRINKING * search.first_scale, *(p.x for p in lately)], axis=0)
    # A power law is good within a factor of each variable, so there the scale keeps close to it.
    lag = _OUTGROWN if is_relative else _SHRUNK
    shrunk = (search.task.lower > 0) & (lag * fitting < search.scale) & search.may_widen
    if (outgrown := (size > _OUTGROWN * search.scale) & search.may_widen).any():
        scale = np.where(outgrown, size, search.scale)
        search.trust_region.follow_scale(float((scale / search.scale).max()))
        search.rescale(scale)
    elif shrunk.any():
        search.rescale(np.where(shrunk, fitting, search.scale))
    elif search.iterations in _STIFFNESS_CHECKS and len(search.sample) > 2 * len(size):
        _narrow_stiff_variables(search)


def _follow_the_residuals(search: Search, jacobian: Array, size: Array) -> None:
    """A variable's size is its scale, unless that does far more to the residuals than the others'
    sizes do. Then its column of J gives the scale, as in MINPACK.
    """
    columns = np.linalg.norm(jacobian, axis=0) / search.scale + TINY
    least = np.where(search.task.lower > 0, _MOST_SHRINKING, 1.0) * search.first_scale
    natural = np.maximum(size, least)
    usual = np.quantile(columns * np.where(size > 0, size, natural), 1 / 2, method="lower")
    fitting = np.clip(_EVEN * usual / columns, search.scale / _TOLERABLE, natural)
    is_off = (fitting > _OUTGROWN * search.scale) | (_OUTGROWN * fitting < search.scale)
    if (is_off := is_off & np.isnan(search.task.scale)).any():
        scale = np.where(is_off, fitting, search.scale)
        search.trust_region.follow_scale(max(float((scale / search.scale).max()), 1.0))
        search.rescale(scale)


def _narrow_stiff_variables(search: Search) -> None:
    """Such as the centre of a narrow line that lies far from zero."""
    stiffness = np.abs(search.models.diagonals())
    responses = stiffness + np.abs(search.models.gradients)
    sizes = responses.max(axis=1, keepdims=True) + TINY
    shares = (responses / sizes).max(axis=0)
    usual = np.quantile(shares[shares > EPSILON], 1 / 2, method="lower") if shares.any() else 1.0
    excess = (stiffness / sizes).max(axis=0) / usual
    if (stiff := (excess > _STIFF) & np.isnan(search.task.scale)).any():
        search.may_widen &= ~stiff
        divisor = np.minimum(np.sqrt(excess / _TOLERABLE), _TOLERABLE)
        search.rescale(search.scale / np.where(stiff, divisor, 1.0))


def _sample_axes(search: Search, length: float, wanted: Mask) -> dict[int, Point]:
    """One usable point along each wanted variable, where one can be found."""
    directions, region = search.axes(length)
    below, above = map(search.step_to, search.task.catalogues.next_values(search.x))
    forward = (region.upper >= length) | (region.upper >= -region.lower)
    if search.task.catalogues and (limits := search.unrelaxable):  # no axis is sheared on a grid
        ahead = np.diag(
            search.scale
            * region.clip(np.where(forward, 1, -1) * np.maximum(length, np.maximum(above, -below)))
        )
        is_barred = ~np.array([limits.hold_at(search.x + each) for each in ahead])
        forward ^= is_barred & (np.where(forward, region.lower, region.upper) != 0)

    def attempt(factor: float) -> tuple[Array, Mask]:
        lengths = region.clip(np.where(forward, factor, -factor) * length)
        lengths = np.where(lengths > 0, np.maximum(lengths, above), lengths)
        lengths = np.where(lengths < 0, np.minimum(lengths, below), lengths)[wanted]
        steps = (
            lengths[:, None] * (np.eye(len(wanted)) if directions is None else directions)[wanted]
        )
        return steps, lengths != 0

    found = first_usable(search, map(attempt, _STAND_INS), "first sample")
    axes = np.flatnonzero(wanted).tolist()
    return {axes[row]: point for row, point in found.items()}
