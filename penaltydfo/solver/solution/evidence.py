"""The multipliers that go with a returned design, and what follows from them."""

from dataclasses import dataclass, replace

import numpy as np

from penaltydfo.solver.search.feasibility import NOISE_MARGIN, Leniency
from penaltydfo.solver.search.view import View
from penaltydfo.solver.solution.relaxations import relaxations
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict import prices
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.criteria import Criterion, KKTCriterion
from penaltydfo.solver.verdict.ending import Ending, Reason
from penaltydfo.support.arrays import Array, Mask

_HUGE = 100.0  # a constraint's pull, over the objective's


@dataclass(frozen=True)
class Evidence:
    certificate: Certificate
    is_measured: bool  # by differences, and so with an error bar
    holds: Mask  # the terms that may hold the design
    errors: Array  # of their multipliers; NaN if those rest on the search's models alone
    bound_errors: Array  # scaled
    is_doubtful: Mask  # the constraints whose multipliers are huge
    relaxations: tuple[Array, Array] | None  # of a conflict's terms and bounds
    attainable_tolerance: float  # NaN unless a certificate has failed
    fails_by_units: Mask


def evidence_for(
    view: View, ending: Ending, design: Point, criterion: Criterion | None
) -> Evidence | None:
    """The best there is: the gap's estimate, the last certificate, or else the models."""
    measured, estimate = ending.certificate, ending.estimate
    if estimate and (ending.reason.is_solved or ending.reason is Reason.INFEASIBLE or not measured):
        certificate, measured = estimate, None
    elif measured and (estimate or np.array_equal(measured.derivatives.x, design.x)):
        certificate = _carried(view, measured, design)
    elif criterion:
        certificate, measured = criterion.certify(criterion.modelled_at(design)), None
    else:
        return None
    has_limits = isinstance(criterion, KKTCriterion)
    holds = prices.holding(view, certificate) if has_limits else certificate.multipliers[1:] != 0
    errors, bound_errors = prices.errors(view, certificate, holds, ending.gap)
    if not (measured or estimate):
        errors, bound_errors = np.nan * errors, np.nan * bound_errors
    failed = measured if ending.reason in (Reason.STALLED, Reason.NEAR_OPTIMAL) else None
    return Evidence(
        certificate, measured is not None, holds, errors, bound_errors,
        _is_huge(view, certificate) & has_limits,
        relaxations(view, certificate) if ending.reason is Reason.INFEASIBLE else None,
        _attainable_tolerance(view, failed, has_limits) if failed else np.nan,
        failed.fails_by_units if failed else np.zeros(len(design.x), bool),
    )  # fmt: skip


def _carried(view: View, measured: Certificate, design: Point) -> Certificate:
    """Its error bar grows by what the models say that ∇L changes on the way to the design."""
    here, there = (
        view.models.gradients_at(view.step_to(x)) for x in (design.x, measured.derivatives.x)
    )
    return replace(measured, error=measured.error + np.abs(measured.multipliers @ (here - there)))


def _attainable_tolerance(view: View, failed: Certificate, has_limits: bool) -> float:
    """A power of ten at which this certificate would hold with room to spare."""
    excess, values, feasibility = failed.excess, failed.derivatives.values, view.feasibility
    if has_limits:
        worst = feasibility.excesses(values) + NOISE_MARGIN * view.noise.beyond_rounding(values)[1:]
        excess = float(np.max(worst / feasibility.tolerance(Leniency.STATED), initial=excess))
    needed = 2 * max(excess, 1.0) * view.task.tolerance
    return float(f"1e{np.ceil(np.log10(needed)):.0f}") if np.isfinite(needed) else np.nan


def _is_huge(view: View, certificate: Certificate) -> Mask:
    now = np.abs(certificate.derivatives.gradients).max(axis=1, initial=0.0)
    usual = np.maximum(now, np.minimum(view.first_slopes, view.models.bends))
    pulls = np.abs(certificate.multipliers) * usual
    return pulls[1:] > _HUGE * max(now[0], view.first_slopes[0])
