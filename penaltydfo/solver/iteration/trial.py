"""Evaluating a step: with company for idle workers, and a way around failed points."""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.iteration import moving
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point, Sample
from penaltydfo.support.arrays import TINY, Array

_WILD = 1e3  # a rise of Φ this far beyond anything in the sample would only ruin the models
_EXPLODES = 30.0  # times the largest size that an output has had, or was to have
_SHRINK_AFTER_WILD = 0.3
_SHRINK_AFTER_FAILURE = 0.85  # gently: the cut already turns the next step away


class Trial(NamedTuple):
    step: Step
    point: Point
    ratio: float  # ρ
    misfits: Array


def try_step(search: Search, goal: Goal, step: Step, diagnosis: Diagnosis | None) -> Trial | None:
    """The best of the steps tried; the other points join the sample. If none gave a usable
    value, the radius shrinks and the answer is None.
    """
    merit = goal.merit
    before, noise = merit.value(search.models.values), merit.noise()
    steps = [step, *_other_radii(search, goal, step)]
    moves = [each.move for each in steps] + _around(search, step, search.oracle.width - len(steps))
    samples = search.evaluate(moves, "step")
    if all(sample.values is None for sample in samples[: len(steps)]):
        samples[0] = _retry(search, step, samples[0])
    if not (search.beyond_jumps and search.beyond_jumps[-1].x is samples[0].x):
        search.failures.record(samples[0])

    rises = [np.inf if values is None else merit.value(values) - before for _, values in samples]
    tame = _WILD * (abs(step.decrease) + noise)
    if max(rises) > tame:
        tame += _WILD * max(abs(merit.value(values) - before) for values in search.sample.values)
    if diagnosis and (_meets_pole(search, step, samples[0]) or _flips(merit, step, samples[0])):
        rises[0] = 2 * tame
    best = min(range(len(steps)), key=rises.__getitem__)
    search.learn(*(sample for i, sample in enumerate(samples) if i != best and rises[i] <= tame))
    x, values = samples[best]
    if values is None or rises[best] > tame:
        factor = _SHRINK_AFTER_FAILURE if values is None else _SHRINK_AFTER_WILD
        search.trust_region.retreat_from(step.length, factor)
        if diagnosis and values is not None:
            misfits = values - steps[best].outputs
            moving.make(search, diagnosis.after_wild_trial(Point(x, values), misfits).move)
        return None
    # With the noise on both sides, a step too small to measure counts as a success.
    noise = merit.noise_towards(values)
    ratio = (noise - rises[best]) / (max(steps[best].decrease, 0.0) + noise + TINY)
    if merit.overshoots(steps[best].outputs, values):
        ratio = min(ratio, 0.0)
    return Trial(steps[best], Point(x, values), ratio, search.misfits(values, steps[best].outputs))


def _meets_pole(search: Search, step: Step, trial: Sample) -> bool:
    """Whether an output explodes on a bound that the step has reached, as 1/x does near 0."""
    bounds = search.open_bounds
    reached = bounds.touched_by(trial.x) & ~bounds.touched_by(search.x)
    if trial.values is None or not reached.any():
        return False
    usual = np.abs(np.vstack([search.sample.values, step.outputs])).max(axis=0)
    if explodes := bool((np.abs(trial.values) > _EXPLODES * usual)[usual > 0].any()):
        bounds.open(reached)
    return explodes


def _flips(merit: CompositeFunction, step: Step, trial: Sample) -> bool:
    """Whether a violation that was to fall has grown, as a variable changed sign for the first
    time. Beyond a negative radius or thickness the outputs often mean nothing.
    """
    search = merit.search
    if trial.values is None or not isinstance(merit, PenaltyFunction):
        return False
    before, expected, found = map(
        merit.violation, (search.values[1:], step.terms, trial.values[1:])
    )
    if not expected < before < found or (search.task.x0 <= 0).any():
        return False
    return search.open_bounds.open_at_zero(trial.x, np.array([p.x for p in search.history[:-1]]))


def _retry(search: Search, step: Step, failed: Sample) -> Sample:
    """A lone failure is often bad luck, and a point just beside it serves as well."""
    bounds = search.open_bounds
    if (reached := bounds.touched_by(failed.x) & ~bounds.touched_by(search.x)).any():
        bounds.open(reached)
        return failed
    if len(search.failures.near(search.x, search.scale, 4 * search.radius)):
        bounds.open_at_zero(failed.x, np.array([point.x for point in search.history]))
        return failed
    return search.evaluate([0.995 * step.move], "step")[0]


def _other_radii(search: Search, goal: Goal, step: Step) -> list[Step]:
    width, n = search.oracle.width, len(search.x)
    if width < 3:
        return []
    count = max(1, width - 1 - 2 * n)
    limited = step.reaches(search.radius)
    factors = (3.0, 0.4, 8.0, 0.15, 1.7, 0.7) if limited else (0.4, 0.15, 0.7)
    radii = [min(factor * step.length, search.constants.max_radius) for factor in factors[:count]]
    return [goal.stepper.step_aside(radius) for radius in radii]


def _around(search: Search, step: Step, count: int) -> list[Array]:
    """Points beside the trial point, where the next iteration will need the gradients."""
    if count <= 0:
        return []
    distance = max(0.1 * step.length, geometry.noise_distance(search))
    directions = geometry.least_known_directions(search)
    offsets = np.vstack([distance * directions, -2 * distance * directions])[:count]
    return [geometry.within_bounds(search, offset, step.move) for offset in offsets]
