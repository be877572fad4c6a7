"""How the probes have turned out. Each one tests the models before they learn it."""

from collections import deque
from typing import NamedTuple

import numpy as np

from penaltydfo.solver import tuning
from penaltydfo.solver.gap.bound import Bound
from penaltydfo.solver.iteration.requests import GapRuns
from penaltydfo.solver.roughness.diagnosis import Suspicion
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array


class Tested(NamedTuple):
    point: Point
    misfits: Array  # of the outputs
    miss: float  # of the Lagrangian
    unseen: float  # what a miss of that size may hide


class Validation:
    def __init__(self) -> None:
        self.foreseen, self.has_missed = 0, False  # probes in a row; and the latest run
        self.holds_nearby = False  # a short probe was among them
        self._latest: deque[Tested] = deque(maxlen=6)
        self._since_a_kink_was_sought = 0
        self._beyond_clipped = 0.0  # in Φ: how far the run lay that broke such limits

    @property
    def holds(self) -> bool:
        return self.foreseen >= tuning.VALIDATIONS

    @property
    def unseen(self) -> float:
        """The validating probes count in full, and earlier ones fade."""
        ages = np.arange(len(self._latest))[::-1] + 1 - tuning.VALIDATIONS
        faded = [each.unseen for each in self._latest] * tuning.FADING ** np.maximum(ages, 0)
        return float(faded.max(initial=0.0)) + self._beyond_clipped

    def judge(self, bound: Bound, wanted: float, is_probe: bool, point: Point) -> Array | None:
        """The point's misfits, unless the models foresaw it. Any run can fail them."""
        model, weights, at = bound.model, bound.optimum.weights, bound.view.step_to(point.x)[None]
        foreseen = model.outputs(at)[0]
        misfits = model.merit.search.misfits(point.values, foreseen)
        miss = model.miss(foreseen + misfits, foreseen, weights)
        # At a vertex, a steeper rise than the model's only holds the design more firmly.
        miss = max(-miss, 0.0) if is_probe and not bound.survey.frame.free else abs(miss)
        # A sum of squares is modelled from the centre's own run, which tends to be a lucky one.
        noise = bound.noise * (1 if bound.view.of_squares is None else 2)
        deviation = float(np.hypot(model.deviations(at, weights)[0], noise))
        is_foreseen = miss < tuning.DEVIATIONS * deviation + tuning.NEGLIGIBLE * wanted
        self.foreseen, self.has_missed = (self.foreseen + is_probe) * is_foreseen, not is_foreseen
        self.holds_nearby &= is_foreseen
        if is_probe:
            rise = abs(float(model.values(at, weights)[0]) - bound.optimum.value)
            unseen = tuning.UNSEEN * float(np.sqrt(max(miss - 2 * noise, 0.0) * rise))
            if bound.view.pieces:
                climb = max(model.merit.value(point.values) - bound.optimum.value, rise)
                unseen += tuning.UNSEEN_PIECE * min(climb, tuning.PROBE_RISE * wanted)
            self._latest.append(Tested(point, misfits, miss, unseen))
            self._since_a_kink_was_sought += 1
        return None if is_foreseen else misfits

    def judge_nearby(self, bound: Bound, wanted: float, point: Point) -> Array | None:
        """A parabola fits long probes across a kink, or through noise, but not a short one too."""
        self.holds_nearby = True
        return self.judge(bound, wanted, True, point)

    def crossing(self, bound: Bound, wanted: float) -> GapRuns | None:
        """A clipped limit is known to hold a design only once a run just beyond has broken it."""
        weights = bound.optimum.weights[: len(bound.view.values)]
        holds = bound.model.merit.search.is_clipped & (weights > 0)
        if not holds.any() or self._beyond_clipped:
            return None
        price = tuning.NEGLIGIBLE * wanted
        margins = np.where(holds, -price / holds.sum() / (weights + TINY), 0.0)[1:]

        def judge(point: Point) -> Array | None:
            self._beyond_clipped = price * bool((point.values[holds] > 0).all())
            return self.judge(bound, wanted, False, point)

        return GapRuns([bound.model.optimum(bound.region, bound.optimum, margins).step], judge)

    def start_again(self) -> None:
        """When the search moves on."""
        self.foreseen, self.holds_nearby, self._beyond_clipped = 0, False, 0.0

    def kink(self, bound: Bound, wanted: float) -> Suspicion | None:
        """A process takes a kink for curvature, and then misses however many probes it gets."""
        if self._since_a_kink_was_sought < bound.survey.frame.free + tuning.SPARE_PROBES:
            return None
        view = bound.view
        lengths = (np.abs(view.step_to(each.point.x)).max() for each in self._latest)
        near = [e for e, far in zip(self._latest, lengths, strict=True) if far <= tuning.CLOSE_LOOK]
        if not near:
            return None
        point, misfits, miss, _ = max(near, key=lambda each: each.miss)
        weighted = view.multipliers * misfits * view.models.is_fitted
        if miss < tuning.KINK_MISS * wanted + 4 * bound.noise or weighted.max() < miss / 2:
            return None
        self._since_a_kink_was_sought, output = 0, int(weighted.argmax())
        return Suspicion(output, (point, misfits[output]))
