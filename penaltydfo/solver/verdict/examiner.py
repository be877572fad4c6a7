"""Puts a candidate point to the certificate, and gives up when trying again is pointless."""

import numpy as np

from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.search import geometry, scaling
from penaltydfo.solver.search.oracle import Sample
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.solver.verdict import saddles
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.criteria import Criterion
from penaltydfo.solver.verdict.differences import Differences, Measurement
from penaltydfo.solver.verdict.ending import Ending

_PATIENCE = 2  # certificates in a row that may fail without progress
_REOPENED_RADIUS, _BESIDE_A_KINK = 1e-3, 1e-4
_IMPROVED = 0.7  # of the excess that last counted as progress
_MOST_ESCAPES = 20  # from saddles
_NEAR_MISS = 5.0  # an error bar within this multiple of its limit does not suggest noise


class _PointsFail(Exception):
    """The points that a measurement needs cannot be evaluated."""


class _HasMoved(Exception):
    """What looked like noise was something to get away from."""


class Examiner:
    def __init__(self, search: Search, criterion: Criterion, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis
        self._search, self._criterion, self._merit = search, criterion, criterion.merit
        self._latest: Certificate | None = None
        self._excess_to_beat = np.inf
        self._setbacks = self._escapes = 0
        self._is_costly = len(search.x) >= MANY_VARIABLES
        self._needs_central = False
        self._patience = _PATIENCE * (1 + self._is_costly)
        self.is_closing_in = False  # whether the last certificate counted as progress
        self._samples: list[Sample] = []  # of the latest measurement

    def verdict(self) -> Ending | None:
        """An ending, or None if the search should go on with the new points in its models."""
        search, earlier = self._search, self._latest
        if search.findings.pieces:
            return self._at_kink()
        if earlier and np.array_equal(earlier.derivatives.x, search.x):
            return self._after_failure(earlier, earlier)
        resolution = search.resolution()
        try:
            certificate = self._latest = self._reuse(earlier) or self._examine()
        except _PointsFail:
            if (search.resolution() > resolution).any():  # the steps were lost in rounding
                search.forget_models()
                return None
            return self.stall() if search.jumps.beyond else Ending("evaluation_failed")
        except _HasMoved:
            return None
        if certificate.holds:
            return self._unless_saddle(certificate)
        if certificate.is_inconclusive:
            return self.stall()
        return self._after_failure(certificate, earlier)

    def last_verdict(self) -> Ending:
        """When the search has stagnated, and is not to go on."""
        ending = None if self._search.findings.pieces else self.verdict()
        if ending and ending.reason == self._criterion.success:
            return ending
        return Ending("stalled", ending and ending.certificate, "stagnant")

    def _unless_saddle(self, certificate: Certificate) -> Ending | None:
        search, success = self._search, self._criterion.success
        if success == "infeasible_stationary" or not (
            lower := saddles.way_down(self._merit, certificate)
        ):
            return Ending(success, certificate)
        self._escapes += 1
        if self._escapes > _MOST_ESCAPES:
            return Ending("stalled", certificate)
        self._latest, self._excess_to_beat = None, np.inf
        search.move_to(lower)
        search.trust_region.restart_at(3 * saddles.DISTANCE)
        return None

    def _at_kink(self) -> Ending | None:
        """No differences are taken across a kink. Beside one, the output is smooth again."""
        search, pieces = self._search, self._search.findings.pieces
        if self._setbacks >= _PATIENCE or any(each.is_on_kink for each in pieces.values()):
            return Ending("stalled")
        self._setbacks += 1
        for output in list(pieces):
            self._diagnosis.forget_kink(output)
        scaling.resample(search, search.here, max(search.radius, _BESIDE_A_KINK))
        return None

    def _after_failure(
        self, certificate: Certificate, earlier: Certificate | None
    ) -> Ending | None:
        search = self._search
        improved = certificate.excess < _IMPROVED * self._excess_to_beat
        self.is_closing_in = improved and not search.findings.of
        if improved:  # smaller gains add up until they count
            self._excess_to_beat = certificate.excess
        self._setbacks = 0 if improved or self._has_fallen_since(earlier) else self._setbacks + 1
        if self._setbacks >= self._patience or (self._setbacks and search.is_walled_in()):
            return self.stall()
        if self._setbacks >= self._patience // 2:  # the models' curvature is holding the steps back
            search.start_afresh(self._samples)
        search.trust_region.reopen_to(max(_REOPENED_RADIUS, geometry.radius_above_noise(search)))
        return None

    def stall(self) -> Ending:
        search = self._search
        if search.is_walled_in() and not search.jumps.beyond:
            return Ending("evaluation_failed", self._latest)
        return Ending("stalled", self._latest)

    def _has_fallen_since(self, earlier: Certificate | None) -> bool:
        if earlier is None:
            return False
        search, merit = self._search, self._merit
        now = merit.value(search.values)
        enough = 1e-3 * search.task.tolerance * max(abs(now), search.first_slopes()[0])
        return now < merit.value(earlier.derivatives.values) - enough - 10 * merit.noise()

    def _reuse(self, earlier: Certificate | None) -> Certificate | None:
        """A certificate that holds on the last one's points, if the point has hardly moved."""
        if earlier is None or not np.array_equal(earlier.derivatives.scale, self._search.scale):
            return None
        differences = self._differences(earlier)
        carried = differences.carry_over(earlier.derivatives)
        if not self._criterion.certify(carried).holds:
            return None
        checked = differences.check(carried)
        certificate = checked and self._criterion.certify(checked.derivatives)
        return certificate if certificate and certificate.holds else None

    def _examine(self) -> Certificate:
        """Forward differences where their error bar allows; otherwise central ones, for which
        the noise is measured once it has shown.
        """
        search = self._search
        if self._is_costly or self._diagnosis.suspects_rounding():
            self._know_the_noise()
        certificate = self._criterion.certify(self._criterion.modelled())
        differences, measured = self._differences(certificate), None
        noisy = search.noise.beyond_rounding(search.values).any()
        if differences.one_sided_may_do() and not self._needs_central:
            certificate = self._judge(measured := differences.one_sided())
            self._needs_central = self._is_costly and certificate.is_inconclusive
        is_there = (certificate.residual <= 0.8 * certificate.thresholds.stationarity).all()
        near_miss = (
            certificate.is_inconclusive or is_there
        ) and 1 < certificate.excess < _NEAR_MISS
        if not noisy and (measured is None or near_miss):
            certificate = self._judge(measured := differences.second_order())
        if (
            measured is None
            or certificate.is_inconclusive
            or (certificate.holds and certificate.is_coarse)
        ):
            self._know_the_noise()
            certificate = self._judge(self._differences(certificate).second_order())
        search.learn(*self._samples)
        return certificate

    def _know_the_noise(self) -> None:
        if not self._diagnosis.knows_the_noise():
            centre = self._search.x
            self._diagnosis.measure_noise()
            if self._search.x is not centre:
                raise _HasMoved

    def _judge(self, measured: Measurement | None) -> Certificate:
        if measured is None:
            raise _PointsFail
        self._samples = measured.samples
        return self._criterion.certify(measured.derivatives)

    def _differences(self, guide: Certificate) -> Differences:
        return Differences(
            self._search, self._diagnosis, guide.multipliers, guide.thresholds.stationarity
        )
