"""Puts a candidate point to the certificate, and gives up when trying again is pointless."""

import numpy as np

from penaltydfo.solver.roughness import rounding
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Sample
from penaltydfo.solver.tuning import MANY_VARIABLES
from penaltydfo.solver.verdict import descent
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.criteria import Criterion
from penaltydfo.solver.verdict.differences import Differences, Measurement
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason

_PATIENCE = 2  # certificates in a row that may fail without progress
_REOPENED_RADIUS = 1e-3
_IMPROVED = 0.7  # of the excess that last counted as progress
_MOST_ESCAPES = 20  # from saddles
_NEAR_MISS = 5.0  # an error bar within this multiple of its limit does not suggest noise


class Examiner:
    def __init__(self, search: Search, criterion: Criterion, diagnosis: Diagnosis) -> None:
        self._noise = diagnosis.noise
        self._search, self._criterion, self._merit = search, criterion, criterion.merit
        self._latest: Certificate | None = None
        self._excess_to_beat = np.inf
        self._setbacks = self._escapes = 0
        self._is_costly = len(search.x) >= MANY_VARIABLES
        self._needs_central = False
        self._patience = _PATIENCE * (1 + self._is_costly)
        self._samples: list[Sample] = []  # of the latest measurement

    def verdict(self) -> Ending | Move:
        """An ending, or how the search should go on with the new points in its models."""
        search, earlier = self._search, self._latest
        if search.findings.pieces:  # no differences are taken across a kink
            return Ending(Reason.STALLED)
        is_rough = search.task.gap_tolerance or search.averaging.runs > 1
        if is_rough and self._merit.noise() > self._merit.worthwhile_gain():
            return self.stall()  # differences would be paid for in vain
        if earlier and np.array_equal(earlier.derivatives.x, search.x):
            return self._after_failure(earlier)
        resolution, certificate = search.resolution(), self._examine()
        if isinstance(certificate, Move):  # what looked like noise was something to get away from
            return certificate
        if certificate is None:
            if (search.resolution() > resolution).any():  # the steps were lost in rounding
                search.remodel()
                return Move()
            return self.stall() if search.beyond_jumps else Ending(Reason.FAILED)
        self._latest = certificate
        if certificate.holds:
            return self._unless_saddle(certificate)
        if certificate.is_inconclusive:
            return self.stall()
        return self._after_failure(certificate)

    def last_verdict(self) -> Ending:
        """When the search has stagnated, and is not to go on."""
        ending = self.verdict()
        if isinstance(ending, Ending) and ending.reason == self._criterion.success:
            return ending
        return Ending(Reason.STALLED, self._latest, Cause.STAGNANT)

    def _unless_saddle(self, certificate: Certificate) -> Ending | Move:
        if (move := descent.escape(self._merit, certificate)) is None:
            # `kkt` promises feasibility even if the noise is against it.
            is_doubtful = not self._search.feasibility.holds(Leniency.CERTAIN)
            if self._criterion.success is Reason.KKT and is_doubtful:
                return Ending(Reason.STALLED, certificate)
            return Ending(self._criterion.success, certificate)
        self._escapes += 1
        if self._escapes > _MOST_ESCAPES:
            return Ending(Reason.STALLED, certificate)
        self._latest, self._excess_to_beat = None, np.inf
        return move

    def _after_failure(self, certificate: Certificate) -> Ending | Move:
        search = self._search
        improved = certificate.excess < _IMPROVED * self._excess_to_beat
        if improved:  # smaller gains add up until they count
            self._excess_to_beat = certificate.excess
        self._setbacks = 0 if improved else self._setbacks + 1
        if self._setbacks >= self._patience or (self._setbacks and search.is_walled_in()):
            return self.stall()
        # After so many, it is the models' curvature that holds the steps back.
        keeps = self._samples if self._setbacks >= self._patience // 2 else None
        return Move(reopen=max(_REOPENED_RADIUS, geometry.radius_above_noise(search)), keeps=keeps)

    def stall(self) -> Ending:
        search = self._search
        if search.is_walled_in() and not search.beyond_jumps:
            return Ending(Reason.FAILED, self._latest)
        return Ending(Reason.STALLED, self._latest)

    def _examine(self) -> Certificate | Move | None:
        """Forward differences where their error bar allows; otherwise central ones, for which
        the noise is measured once it has shown. None if their points fail.
        """
        search = self._search
        is_printed = rounding.printed_steps(search) @ np.abs(search.multipliers) > 0
        if (self._is_costly or is_printed) and (away := self._noise.measure()):
            return away
        guide = self._criterion.certify(self._criterion.modelled())
        differences, found = self._differences(guide), None
        noisy = search.noise.beyond_rounding(search.values).any()
        if differences.one_sided_may_do() and not self._needs_central:
            if not (found := self._judge(differences.one_sided())):
                return None
            self._needs_central = self._is_costly and found.is_inconclusive
        wants_central = not noisy and (found is None or _is_near_miss(found))
        if wants_central and not (found := self._judge(differences.second_order())):
            return None
        if not noisy and search.noise.shown_close_up(search.values).any():
            found = None  # its steps were lost in a rounding that only they have shown
        if found is None or found.is_inconclusive or (found.holds and found.is_coarse):
            if away := self._noise.measure():
                return away
            found = self._judge(self._differences(found or guide).second_order())
        if found:
            search.learn(*self._samples)
        return found

    def _judge(self, measured: Measurement | None) -> Certificate | None:
        self._samples = measured.samples if measured else self._samples
        return measured and self._criterion.certify(measured.derivatives)

    def _differences(self, guide: Certificate) -> Differences:
        target = guide.thresholds.stationarity
        return Differences(self._search, self._noise, guide.multipliers, target)


def _is_near_miss(certificate: Certificate) -> bool:
    is_there = (certificate.residual <= 0.8 * certificate.thresholds.stationarity).all()
    return bool(certificate.is_inconclusive or is_there) and 1 < certificate.excess < _NEAR_MISS
