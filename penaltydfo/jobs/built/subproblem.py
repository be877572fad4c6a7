"""The penalty subproblem on the model: outer approximation, with the worst parts as rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from penaltydfo.jobs.built.model.assessment import Assessment
from penaltydfo.jobs.built.model.doubt import Weighted
from penaltydfo.jobs.built.model.space import Anchors
from penaltydfo.jobs.built.model.worst_parts import climb, is_inside
from penaltydfo.solver import tuning
from penaltydfo.solver.gap.lagrangian import Optimum, least
from penaltydfo.solver.subproblems.data import Linearisation, Region
from penaltydfo.solver.subproblems.outer import polyhedral_norm
from penaltydfo.support.arrays import TINY, Array, Mask

_DIFFERENCE = 3e-3  # scaled, for a Hessian
_EXCHANGES, _AGREEMENT = 4, 0.05  # and the share of the promise that a new worst part may cost
_MOST_LEADERS = 24
_LEVEL_CHARGE = 1e3  # on a row of the objective that passes its level


class Stance(NamedTuple):
    """Steps are scaled and move the `free` variables. A further entry may be the objective's."""

    x: Array
    scale: Array
    free: Mask
    lower: Array
    upper: Array

    def designs(self, steps: Array) -> Array:
        found = np.tile(self.x, (*steps.shape[:-1], 1))
        found[..., self.free] += self.scale[self.free] * steps[..., : self.free.sum()]
        return np.clip(found, self.lower, self.upper)

    def distance(self, design: Array) -> float:
        return float(np.abs((design - self.x)[self.free] / self.scale[self.free]).max(initial=0.0))


class Tightening(NamedTuple):
    """Each limit is kept `depth` steps away, and by a mark's allowance."""

    depth: float
    allowances: Array

    def of(self, rows: Assessment) -> Array:
        margins = np.pad(self.allowances[rows.marks], (0, len(rows.units) - len(rows.marks)))
        return (margins + self.depth * rows.units) * (np.arange(len(margins)) >= rows.aims)


class RowModels:
    """The objective, and the limits' rows. If the objective has several rows, a level must stay
    above them. A worst part between the corners moves with the design.
    """

    curvature = True

    def __init__(self, rows: Assessment, stance: Stance) -> None:
        self.rows, self.stance, self._atlas = rows, stance, rows.demands.atlas
        self._follows, self.levels = is_inside(rows.anchors), int(rows.aims > 1)
        self.size = int(stance.free.sum()) + self.levels
        self._level, self._level_scale = rows.objective, float(rows.units[: rows.aims].max())
        self._latest: tuple[bytes, Anchors] = (b"", rows.anchors)
        self.values = self._outputs(np.zeros((1, self.size)))[0]

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation.of(self.values, self.gradients_at(np.zeros(self.size)))

    def by_output(self, by_row: Array, objective: float = 0.0) -> Array:
        return np.append(objective, by_row[1 - self.levels :])

    def by_row(self, by_output: Array) -> Array:
        return by_output[self.levels :]

    def fitted(self, step: Array) -> Array:
        """A step of other models at the same design, which may lack the level or have one."""
        return np.append(step, 0.0)[: self.size]

    def change(self, steps: Array) -> Array:
        return self._outputs(steps) - self.values

    def gradients_at(self, step: Array) -> Array:
        design, rows = self.stance.designs(step), self.rows
        found = rows.matrix @ self._slopes(design, self._anchors(design[None]))
        if rows.joint:
            at, weights = rows.joint.leaders(design)
            found = np.vstack([found, weights @ self._slopes(design, at)])
        if not self.levels:
            return found
        of_level = self._level_scale * np.append(1.0, -1.0 * (np.arange(len(found)) < rows.aims))
        return np.column_stack([np.vstack([0 * found[0], found]), of_level])

    def hessian(self, multipliers: Array, step: Array) -> Array:
        """By differences of the gradients. A quantile also bends as its limits trade places."""
        design, joint, count = self.stance.designs(step), self.rows.joint, self.size - self.levels
        (at, weights), follows = self._terms(multipliers, design)
        designs = np.tile(design, (count + 1, 1))
        designs[1:, self.stance.free] += _DIFFERENCE * np.diag(self.stance.scale[self.stance.free])
        every = self._followed(designs, at, follows)
        slopes = self._slopes(np.repeat(designs, at.size, axis=0), every)
        gradients = weights @ slopes.reshape(count + 1, at.size, count)
        found = (gradients[1:] - gradients[0]) / _DIFFERENCE
        if joint and (of_yield := multipliers[-len(joint.rows) :]).any():
            at, weights = joint.leaders(design, np.flatnonzero(of_yield))
            spreads = joint.spreads_of(at)
            slopes = self._slopes(design, at) / spreads[:, None]
            for multiplier, shares in zip(of_yield, weights * spreads, strict=True):
                apart = slopes - shares @ slopes
                found += multiplier * max(joint.scatter.index, 0.5) * (apart.T * shares) @ apart
        return np.pad((found + found.T) / 2, (0, self.levels))

    def lagrangian(self, multipliers: Array, step: Array) -> Weighted:
        return self._terms(multipliers, self.stance.designs(step))[0]

    def _terms(self, multipliers: Array, design: Array) -> tuple[Weighted, Mask]:
        """With those that follow."""
        rows, by_row = self.rows, self.by_row(multipliers)
        weights = by_row[: len(rows.matrix)] @ rows.matrix
        parts = [Weighted(self._anchors(design[None]), weights)]
        if rows.joint and (of_yield := by_row[len(rows.matrix) :]).any():
            at, shares = rows.joint.leaders(design, np.flatnonzero(of_yield))
            parts.append(
                Weighted(at, of_yield @ shares).thinned(self._atlas.units[at.marks], _MOST_LEADERS)
            )
        found, follows = Weighted.joined(*parts), self._follows[weights != 0]
        return found, np.pad(follows, (0, found.at.size - len(follows)))

    def _outputs(self, steps: Array) -> Array:
        designs, rows = self.stance.designs(steps), self.rows
        heights = self._atlas.means(
            np.repeat(designs, rows.anchors.size, axis=0), self._anchors(designs)
        )
        found = heights.reshape(len(steps), -1) @ rows.matrix.T + rows.offsets
        if rows.joint:
            found = np.column_stack([found, rows.joint.values(designs)])
        if not self.levels:
            return found
        levels = self._level + self._level_scale * steps[:, -1:]
        found[:, : rows.aims] -= levels
        return np.hstack([levels, found])

    def _anchors(self, designs: Array) -> Anchors:
        if self._latest[0] != designs.tobytes():
            self._latest = (
                designs.tobytes(),
                self._followed(designs, self.rows.anchors, self._follows),
            )
        return self._latest[1]

    def _followed(self, designs: Array, at: Anchors, follows: Mask) -> Anchors:
        """For each design in turn."""
        every = at.among(np.tile(np.arange(at.size), len(designs)))
        if (moving := np.tile(follows, len(designs))).any():
            own = np.repeat(designs, at.size, axis=0)[moving]
            every.offsets[moving] = climb(self._atlas, own, every.among(moving)).offsets
        return every

    def _slopes(self, designs: Array, at: Anchors) -> Array:
        slopes = self._atlas.space.along_design(
            self._atlas.slopes(designs, at), designs, at.offsets
        )
        return (slopes * self.stance.scale)[:, self.stance.free]


@dataclass
class Penalised:
    """Φ = f + σ·(the largest violation, in steps), and its Lagrangian as a `Survey` reads it."""

    models: RowModels
    sigma: float
    is_polyhedral = True

    def __post_init__(self) -> None:
        rows, models = self.models.rows, self.models
        self.charges = self.sigma / models.by_output(rows.units)[1:]
        self.charges[: rows.aims * models.levels] = _LEVEL_CHARGE
        self.outer = polyhedral_norm("linf", self.charges, np.zeros(len(self.charges), bool))
        self._atlas, self._stance = rows.demands.atlas, models.stance

    def room(self, radius: float = np.inf) -> Region:
        x, scale, free, lower, upper = self._stance
        below, above = (
            np.clip((each - x)[free] / scale[free], -radius, radius) for each in (lower, upper)
        )
        if np.isfinite(radius):  # a positive variable falls by no larger factor than it may rise by
            below = np.maximum(
                below, np.where(lower > 0, -radius * x / (x + radius * scale + TINY), -radius)[free]
            )
        level = np.full(self.models.levels, 10 * min(radius, 1.0) * len(x))
        return Region(np.append(below, -level), np.append(above, level))

    def optimum(self, radius: float, margins: Array, start: Optimum | None = None) -> Optimum:
        models = self.models
        step, weights = np.zeros(models.size), np.eye(1, len(models.values))[0]
        if self._stance.free.any():
            is_alike = start and len(start.weights) == len(weights)
            step, weights = (
                models.fitted(start.step) if start else step,
                start.weights if start and is_alike else weights,
            )
            step, weights = least(
                models,
                self.outer,
                self.room(radius),
                step,
                weights,
                models.by_output(margins),
                is_warm=True,
                is_thorough=False,
            )
        else:
            rows = models.rows.rows
            by_row, excesses = (
                np.zeros(len(rows)),
                ((rows + margins) / models.rows.units)[models.rows.aims :],
            )
            by_row[rows[: models.rows.aims].argmax()] = 1.0
            if excesses.max(initial=0.0) > 0:
                worst = models.rows.aims + excesses.argmax()
                by_row[worst] = self.sigma / models.rows.units[worst]
            weights = models.by_output(by_row, 1.0)
        return Optimum(step, weights, float(self.values(step[None], weights)[0]))

    def moving(self, weights: Array) -> Mask:
        return weights != 0

    def held(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        if (weights / self.charges).sum() > 1 - 1e-6:  # the limits cannot be met
            return self.outer.kinks(model, weights)
        return model.jacobian[weights > 0], model.terms[weights > 0]

    def values(self, steps: Array, weights: Array) -> Array:
        return (self.models.values + self.models.change(steps)) @ weights

    def deviations(self, steps: Array, weights: Array, origin: Array | None = None) -> Array:
        terms = self.models.lagrangian(weights, steps[0] if origin is None else origin)
        start = None if origin is None else self._stance.designs(origin)
        return terms.deviations(self._atlas, self._stance.designs(steps), start)

    def noise(self, weights: Array) -> float:
        return self.models.lagrangian(weights, np.zeros(self.models.size)).noise(self._atlas)


@dataclass(frozen=True)
class Proposal:
    problem: Penalised
    optimum: Optimum
    there: Assessment

    @cached_property
    def lagrangian(self) -> Weighted:
        return self.problem.models.lagrangian(self.optimum.weights, self.optimum.step)

    @property
    def price(self) -> float:
        """Of one step of depth in all the limits."""
        models = self.problem.models
        prices = models.by_row(self.optimum.weights) * models.rows.units
        return float(prices[models.rows.aims :].sum())


def merit(rows: Assessment, sigma: float, tightening: Tightening) -> float:
    return rows.objective + sigma * rows.violation(tightening.of(rows))


def propose(
    here: Assessment,
    stance: Stance,
    radius: float,
    sigma: float,
    tightening: Tightening,
    wanted: float,
) -> Proposal:
    """Each round takes in the worst parts at the end of the one before."""
    rows, start, found = here, None, []
    now = merit(here, sigma, tightening)
    for _ in range(_EXCHANGES):
        problem, margins = Penalised(RowModels(rows, stance), sigma), tightening.of(rows)
        optimum, models = problem.optimum(radius, margins, start), problem.models
        if not optimum.step.any():
            found.append(Proposal(problem, optimum, here))
            break
        outputs = models.values + models.change(optimum.step[None])[0] + models.by_output(margins)
        promised = float(outputs[0] + problem.outer.value(outputs[1:]))
        there = here.demands.assess(stance.designs(optimum.step), rows.anchors)
        found.append(Proposal(problem, optimum, there))
        miss = merit(there, sigma, tightening) - promised
        enough = _AGREEMENT * max(now - promised, tuning.LITTLE * wanted)
        if abs(miss) <= enough:
            break
        rows, start = rows.with_anchors_of(there), optimum._replace(weights=optimum.weights[:1])
    return min(reversed(found), key=lambda each: merit(each.there, sigma, tightening))
