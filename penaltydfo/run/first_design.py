"""Before any run: a start that keeps to the known limits, or the limits that rule out every one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, product

import numpy as np

from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.outputs import fault_in
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.values.known_limits import KnownLimits
from penaltydfo.solver.models.known import Known
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.solver.walls.unrelaxable import Unrelaxable
from penaltydfo.support.arrays import Array, Mask
from penaltydfo.support.text import listing

_SEEDS, _POLISHES = 60, 40
_ROUNDED_SEEDS, _MOST_NODES = 12, 200  # of the search for values from the catalogues
_MOST_NAMES = 200  # combinations
_EQUAL = 1e-7  # of an equality's size


def with_allowed_start(problem: Problem) -> Problem:
    """With other names if need be. Raises ValueError if the known limits conflict."""
    try:
        return _with_its_names(problem)
    except ValueError:
        variables, places = problem.variables, list(problem.variables.labels)
        every = product(*(range(len(names)) for names in variables.labels.values()))
        for names in islice(every, _MOST_NAMES if places else 0):
            x0 = variables.x0.copy()
            x0[places] = names
            with suppress(ValueError):
                found = _with_its_names(replace(problem, variables=replace(variables, x0=x0)))
                limits = KnownLimits.of(problem, found.variables.x0, {})
                broken = tuple(limits.broken_at(variables.x0))
                return replace(found, variables=replace(found.variables, start_broke=broken))
        raise


def _with_its_names(problem: Problem) -> Problem:
    variables = problem.variables
    if not (limits := _unrelaxable_limits(problem)):
        return problem
    with np.errstate(all="ignore"):
        # A range that a variable's own bounds rule out can only be meant for an output of its name.
        limits = [
            each for each in limits
            if each.output not in variables.names or _Finder(problem, [each], True).any_design()
        ]  # fmt: skip
        if (
            problem.solves_known_equalities
            and not _Finder(problem, limits, with_equalities=True).any_design()
        ):
            raise ValueError(_conflict(problem, limits))
        finder = _Finder(problem, limits)
        if not (broken := finder.limits.broken_at(variables.x0)):
            return problem
        if (x0 := finder.nearest_design()) is None:
            raise ValueError(_conflict(problem, limits))
        return replace(problem, variables=replace(variables, x0=x0, start_broke=tuple(broken)))


def adjusted(problem: Problem, x: Array, free: Mask) -> Array | None:
    """An allowed design near x that differs from it only in these variables, if one is found."""
    x = problem.variables.catalogues.snap(x)
    if not (limits := _unrelaxable_limits(problem)):
        return x
    with np.errstate(all="ignore"):
        return _Finder(_holding(problem, x, ~free), limits).design_near(x)


def _unrelaxable_limits(problem: Problem) -> list[Limit]:
    return [each for each in problem.limits if each.is_known and np.any(each.is_unrelaxable)]


def _holding(problem: Problem, x: Array, held: Mask) -> Problem:
    variables = problem.variables
    lower, upper = (np.where(held, x, bound) for bound in (variables.lower, variables.upper))
    return replace(problem, variables=replace(variables, x0=x, lower=lower, upper=upper))


class _Finder:
    def __init__(
        self, problem: Problem, limits: Sequence[Limit], with_equalities: bool = False
    ) -> None:
        self._problem, variables, self._stated = problem, problem.variables, limits
        self._with_equalities = with_equalities
        self._x0, self._free = variables.x0, variables.free
        self._lower, self._upper = variables.lower[self._free], variables.upper[self._free]
        width, size = self._upper - self._lower, np.abs(self._x0[self._free])
        usual = np.where(size > 0, np.minimum(size, width), np.minimum(width, 1.0))
        self._scale = np.where(np.isnan(scale := variables.scale[self._free]), usual, scale)
        names = [each.output for each in limits]

        def has_values(x: Array) -> bool:
            named = problem.quantities(x, {}, names).named
            return not any(fault_in(named, name) for name in names)

        shaped = next(filter(has_values, map(self._design, self._seeds())), self._x0)
        self.limits = KnownLimits(problem, limits, shaped)
        self._is_equal = self.limits.equality & with_equalities
        count = int(self.limits.is_kept.sum() + 2 * self._is_equal.sum())
        known = self._known = Known(
            np.arange(count), self._terms, np.ones(count, bool), self._lower, self._upper
        )
        self._projection = Unrelaxable(
            known,
            self._lower,
            self._upper,
            lambda x: problem.grid.spacing(self._design(x))[self._free],
        )

    def any_design(self) -> bool:
        return self._first_rounded() is not None

    def design_near(self, x: Array) -> Array | None:
        found = self._landed(x[self._free])
        return None if found is None else self._rounded(self._design(found))

    def nearest_design(self) -> Array | None:
        """By steps along the limits, from the nearest design that the seeds lead to."""
        start = self._x0[self._free]

        def distance(x: Array | None) -> float:
            return np.inf if x is None else float(np.linalg.norm((x - start) / self._scale))

        if (best := self._landed(start)) is None:
            best = min(map(self._landed, self._seeds()), key=distance)
        if best is None:
            return None
        share = 1.0
        for _ in range(_POLISHES):
            exact = self._known.around(best, self._scale)
            region = Region((self._lower - best) / self._scale, (self._upper - best) / self._scale)
            found = minimise_quadratic(
                (best - start) / self._scale, np.eye(len(best)), exact.gradients,
                np.full(len(exact.values), -np.inf), -exact.values, region.within(distance(best)),
            )  # fmt: skip
            if found is None or share * np.abs(found.step).max() < _EQUAL:
                break
            trial = self._landed(
                np.clip(best + share * self._scale * found.step, self._lower, self._upper)
            )
            if trial is not None and distance(trial) < distance(best):
                best = trial
            else:
                share /= 2
        return self._first_rounded(best)

    def _first_rounded(self, *preferred: Array) -> Array | None:
        """Of these points, and then of those that the seeds lead to."""
        landed = (x for x in map(self._landed, self._seeds()) if x is not None)
        points = chain(preferred, islice(landed, _ROUNDED_SEEDS))
        rounded = (self._rounded(self._design(x)) for x in points)
        return next((x for x in rounded if x is not None), None)

    def _rounded(self, x: Array) -> Array | None:
        """Depth first: hold a discrete variable at a value beside its own, and move the rest."""
        catalogues, pending = self._problem.variables.catalogues, [(x, ~self._free)]
        for _ in range(_MOST_NODES):
            if not pending:
                break
            x, held = pending.pop()
            if (held & self._free).any():
                finder = _Finder(
                    _holding(self._problem, x, held), self._stated, self._with_equalities
                )
                if (found := finder._landed(x[~held])) is None:
                    continue
                x = finder._design(found)
            snapped = catalogues.snap(x)
            if (self._terms(snapped[self._free]) <= 0).all() or np.array_equal(snapped, x):
                return snapped
            index = int(np.argmax(snapped != x))
            values = sorted(catalogues[index].around(x[index]), key=lambda v: -abs(v - x[index]))
            is_it = np.arange(len(x)) == index
            pending += [(np.where(is_it, value, x), held | is_it) for value in values]
        return None

    def _landed(self, x: Array) -> Array | None:
        found = x if self._projection.hold_at(x) else None
        if found is None and len(x):
            found = self._projection.project(x, self._scale)
        if found is None:
            return None
        snapped = self._problem.grid.snap(self._design(found))
        return snapped[self._free] if not self.limits.broken_at(snapped) else None

    def _terms(self, x: Array) -> Array:
        limits = self.limits
        terms, slack = (
            limits.at(self._design(x)),
            _EQUAL * (1 + np.abs(limits.limits[limits.owners])),
        )
        sides = [(sign * terms - slack)[self._is_equal] for sign in (1, -1)]
        return np.concatenate([terms[limits.is_kept], *sides])

    def _seeds(self) -> Iterator[Array]:
        """The start, and then points ever further around it, out to the corners of the box."""
        start, draws = self._x0[self._free], np.random.default_rng(0)
        yield start
        for reach in np.geomspace(0.1, 1e3, _SEEDS if len(start) else 0):
            half = np.minimum(reach * self._scale, self._upper - self._lower)
            seed = np.clip(draws.uniform(start - half, start + half), self._lower, self._upper)
            yield self._problem.variables.catalogues.snap(self._design(seed))[self._free]

    def _design(self, x: Array) -> Array:
        full = self._x0.copy()
        full[self._free] = x
        return full


def _conflict(problem: Problem, limits: list[Limit]) -> str:
    """It names a set from which no limit can be left out."""
    for each in limits:
        others = [other for other in limits if other is not each]
        if others and not _Finder(problem, others, problem.solves_known_equalities).any_design():
            limits = others
    names = [each.output for each in limits]
    start = problem.quantities(problem.variables.x0, {}, names)
    causes = [problem.why_unusable(n, start) for n in names if fault_in(start.named, n)]
    return (
        f"the known limits conflict: no design within the variables' ranges was found to meet "
        f"{'the limits' if names[1:] else 'the limit'} on {listing(names)}. Nothing was run"
        + "".join(f". At the start, {cause}" for cause in causes[:1])
    )
