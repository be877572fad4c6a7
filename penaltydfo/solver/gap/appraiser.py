"""Turns a stall into a measured gap, and says whether that is as small as it can be."""

import numpy as np

from penaltydfo.solver.gap import landing
from penaltydfo.solver.gap.bowl import Bowl, IsPointed
from penaltydfo.solver.gap.bundle import Bundle
from penaltydfo.solver.gap.floor import NEARBY, Floor
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.criteria import Criterion
from penaltydfo.solver.verdict.differences import Differences
from penaltydfo.solver.verdict.ending import Ending

_NEARLY_CERTIFIED = 100.0  # times the limits: a kink would miss them by far more
# Free directions. The pairs of 40 cost 780 evaluations; without noise, a tangent plane will do.
_MOST_DIRECTIONS, _WORTH_A_BOWL = 40, 10
_LEAST_GAP = 1e-3  # of a worthwhile gain: below this, the rounding of x itself would count


class Appraiser:
    def __init__(self, criterion: Criterion, diagnosis: Diagnosis) -> None:
        self._criterion, self._diagnosis, self._merit = criterion, diagnosis, criterion.merit
        self._search = self._merit.search

    def appraise(self, stall: Ending, best: Point) -> tuple[Ending, Point | None]:
        """The ending with its point and gap; and a point to go on from, if the gap is too wide
        and one has turned up. `best` is the best allowed point so far.
        """
        search, merit, certificate = self._search, self._merit, stall.certificate
        if merit.is_clearly_better(best.values, search.values):
            search.move_to(best)
        if certificate and not np.array_equal(certificate.derivatives.x, search.x):
            certificate = None
        stall = stall._replace(certificate=certificate, point=search.here)
        kinds = {finding.kind for finding in obstacles(search).values()}
        if kinds & {Kind.JUMPING, Kind.ROUNDED_INPUT, Kind.STEEP}:
            return stall, None
        if (floor := self._floor(certificate, bool(kinds & {Kind.KINKED, Kind.RIPPLED}))) is None:
            return stall, None
        point = self._final_point(floor)
        noise = search.noise.level(point.values)[0]
        gap = merit.worth(point.values) + noise - floor.level
        if gap < 0 or np.abs(search.step_to(point.x)).max() > NEARBY:  # the floor is refuted
            return stall._replace(certificate=None, point=point), point
        if gap == np.inf:
            return stall, floor.lead
        gap = max(gap, _LEAST_GAP * merit.worthwhile_gain())
        limit = floor.target + merit.leaning()
        is_near = gap <= limit and merit.is_acceptable(point.values) and not floor.lead
        ending = stall._replace(point=point, gap=gap, estimate=floor.estimate, gap_limit=limit)
        return (ending._replace(reason="near_optimal"), None) if is_near else (ending, floor.lead)

    def _floor(self, certificate: Certificate | None, is_kinked: bool) -> Floor | None:
        search = self._search
        is_noisy = np.abs(search.multipliers) @ search.noise.beyond_rounding(search.values) > 0
        if is_noisy and not self._diagnosis.knows_the_noise():
            self._diagnosis.measure_noise()
        is_smooth = is_noisy or (certificate is not None and certificate.excess < _NEARLY_CERTIFIED)
        if is_smooth and not is_kinked and (certificate := certificate or self._measure()):
            try:
                most = _MOST_DIRECTIONS if is_noisy else _WORTH_A_BOWL
                if floor := Bowl(self._merit, certificate).floor(most):
                    return floor
            except IsPointed as pointed:
                self._diagnosis.note_kink(pointed.args[0])
                is_smooth = False
        return Bundle(self._criterion, certificate if is_smooth and not is_kinked else None).floor()

    def _measure(self) -> Certificate | None:
        criterion = self._criterion
        guide = criterion.certify(criterion.modelled())
        limit = guide.thresholds.stationarity
        found = Differences(self._search, self._diagnosis, guide.multipliers, limit).second_order()
        return found and criterion.certify(found.derivatives)

    def _final_point(self, floor: Floor) -> Point:
        search, merit = self._search, self._merit
        point, best = search.here, merit.incumbent()
        if best and merit.is_clearly_better(best.values, point.values):
            point = best
        if not isinstance(merit, PenaltyFunction):
            return point
        return landing.land(
            search, merit.feasibility, point, floor.estimate.derivatives.gradients[1:]
        )
