"""Points where the black box failed or jumped, and the half-spaces that keep steps from them."""

import numpy as np

from penaltydfo.solver.subproblems.data import HalfSpaces, Region
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.solver.task import Sample
from penaltydfo.support.arrays import Array

_REMEMBERED = 40
_CLEAR_STEPS = 3
_NONE = np.zeros((0, 0))


class FailedPoints:
    """A lone failure is taken for bad luck, and two together for the edge of a region."""

    def __init__(self) -> None:
        self._wall: list[Array] = []
        self._clear_steps = 0

    def record(self, trial: Sample) -> None:
        if trial.values is None:
            self._wall, self._clear_steps = [*self._wall[-_REMEMBERED:], trial.x], 0
        else:
            self._clear_steps += 1

    def near(self, x: Array, scale: Array, distance: float) -> Array:
        """The scaled steps from x to the failed points within this distance.

        After a few clear steps there are none: the wall may have been chance, so it is tried again.
        """
        if not self._wall or self._clear_steps >= _CLEAR_STEPS:
            return _NONE
        steps = (np.array(self._wall) - x) / scale
        return steps[np.abs(steps).max(axis=1) <= distance]


def fence(good: Array, failed: Array) -> HalfSpaces | None:
    """One plane if that separates the steps; at a corner, one for each face that has been met."""
    if plane := separate(good, failed):
        return plane
    planes: list[HalfSpaces] = []
    for step in failed[np.argsort((failed * failed).sum(axis=1))]:
        is_cut_off = any((each.normals @ step > each.offsets).any() for each in planes)
        if not is_cut_off and (plane := separate(good, step[None])):
            planes.append(plane)
    return HalfSpaces(*map(np.concatenate, zip(*planes, strict=True))) if planes else None


def separate(good: Array, failed: Array) -> HalfSpaces | None:
    """The widest-margin plane between the good steps and the failed ones, if there is one."""
    n = good.shape[1]
    size = np.abs(failed).max()
    sides = np.repeat([-1.0, 1.0], [len(good), len(failed)])
    rows = sides[:, None] * np.column_stack(
        [np.vstack([good, failed]) / size, -np.ones(len(sides))]
    )
    box = np.ones(n + 1)
    found = minimise_quadratic(
        np.zeros(n + 1), np.diag(np.append(np.ones(n), 1e-3)), rows,
        np.full(len(rows), 1e-4), np.full(len(rows), np.inf), Region(-box, box),
    )  # fmt: skip
    if found is None:
        return None
    normal, offset = found.step[:n], found.step[n] * size
    length = np.linalg.norm(normal)
    return HalfSpaces(normal[None] / length, np.array([offset / length]))
