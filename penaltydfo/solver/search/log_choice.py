"""Which outputs are modelled in logarithms: those that the latest runs were better foreseen by."""

import numpy as np

from penaltydfo.solver.models.logarithms import PowerLaws, Warp, blended
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.sample import Fitter, Neighbourhood
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.solver.task import Point, Task
from penaltydfo.support.arrays import TINY, Array

_MEMORY = 0.8  # of the evidence, from one run to the next
_CLEAREST = 2.0  # the most that one run can say
_UNPROVEN = -3.0  # a kinked output fits neither kind, so only this much tells against the law
_FIRST = 0.01  # before any, a positive quantity is taken for a power law


class LogChoice:
    """Both kinds of model are fitted each time, and each new point is a test of both."""

    def __init__(self, task: Task) -> None:
        self._is_positive = task.lower > 0
        self._zeros = np.broadcast_to(task.zeros, len(task.values)).copy()
        self._sides = np.sign(task.values - self._zeros)
        self._evidence = np.full(len(task.values), _FIRST)
        self._in_all = np.full(len(task.values), _FIRST)  # the evidence, with none forgotten
        self._latest: tuple[Models, PowerLaws, Array, Array] | None = None  # with x and the scale

    @staticmethod
    def may_pay(task: Task) -> bool:
        """The last digits of a certificate owe nothing to a model's shape."""
        return task.accepts_gap and bool((task.lower > 0).any()) and len(task.x0) < MANY_VARIABLES

    def warp(self, centre: Point, scale: Array) -> Warp:
        rates = np.where(self._is_positive, scale / np.where(self._is_positive, centre.x, 1.0), 0.0)
        return Warp(rates, np.nan_to_num(centre.values - self._zeros))

    def warp_of_pieces(self, output: int, centre: Point, scale: Array) -> Warp | None:
        rates, sizes = self.warp(centre, scale)
        return Warp(rates, sizes[[output]]) if self._in_all[output] > _UNPROVEN else None

    def note(self, point: Point, noise: Array) -> None:
        """An output that has reached zero has no logarithm from then on."""
        self._zeros[self._sides * (point.values - self._zeros) <= 0] = np.nan
        if self._latest:
            plain, laws, x, scale = self._latest
            step, change = ((point.x - x) / scale)[None], point.values - plain.values
            misses = [
                np.abs(change - each.change(step)[0]) + 3 * noise + TINY for each in (plain, laws)
            ]
            said = np.clip(np.log(misses[0] / misses[1]), -_CLEAREST, _CLEAREST)
            said = np.nan_to_num(said, nan=-_CLEAREST)
            self._evidence, self._in_all = _MEMORY * self._evidence + said, self._in_all + said

    def models(
        self, plain: Models, fitter: Fitter, sample: Neighbourhood, centre: Point, scale: Array
    ) -> Models:
        warp = self.warp(centre, scale)
        laws = PowerLaws(warp, fitter.fit(warp.of_sample(sample)))
        self._latest = plain, laws, centre.x, scale
        return blended(plain, laws, self._evidence > 0)
