"""The history as panels of numbers, for the page's plots and matplotlib's."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.section import objective_name, unit_of
from penaltydfo.support.arrays import Array, Mask

_PANELS = (
    ("objective", "Objective"),
    ("violation", "Violation"),
    ("criticality", "Criticality"),
    ("radius", "Trust-region radius"),
    ("sigma", "Penalty parameter σ"),
)


class Panel(NamedTuple):
    title: str
    evaluations: Array
    values: Array
    logarithmic: bool
    dots: bool  # a value of each point, not a state that lasts
    view: tuple[float, float]  # values beyond it are drawn on its edge
    failures: Array
    infeasible: Mask  # of the dots
    best: Array  # the best feasible value so far, with NaN where there is none


def panels(result: OptimizeResult) -> list[Panel]:
    evaluations = np.array([row["evaluation"] for row in result.history], float)
    failures = evaluations[np.array([row["failed"] for row in result.history], bool)]
    sign = -1.0 if "maximize" in result.settings else 1.0
    accepted = 0.0 if any(row["violated"] for row in result.constraints) else result.maxcv
    allowed = np.fmax(result.feasibility_tol, accepted)
    infeasible = np.array([row["violation"] > allowed for row in result.history], bool)
    found = []
    for key, title in _PANELS:
        values = np.array([row[key] for row in result.history], float)
        known = np.isfinite(values)
        unconstrained = key in ("violation", "sigma") and result.nit and not result.constraints
        if unconstrained or not known.any():
            continue
        values = values[known]
        logarithmic = key != "objective" or 0 < sign * values.min() < 1e-3 * np.median(values)
        view = _log_view(values) if logarithmic else _linear_view(sign * values, sign)
        dots = key in ("objective", "violation")
        clipped = np.clip(values, *view)
        best = np.full(len(values), np.nan)
        if key == "objective":
            name = objective_name(result)
            title = title if name == key else name
            title += f" ({unit})" if (unit := unit_of(name, result.units)) else ""
            best = sign * np.fmin.accumulate(np.where(infeasible[known], np.nan, sign * clipped))
        marked = infeasible[known] & dots
        found.append(
            Panel(
                title, evaluations[known], clipped, logarithmic, dots, view, failures, marked, best
            )
        )
    return found


def _log_view(values: Array) -> tuple[float, float]:
    positive = values[values > 0]
    if not positive.size:
        return 1e-16, 1.0
    top = np.ceil(np.log10(positive.max()) + 1e-9)
    bottom = max(np.floor(np.log10(positive.min())) - (positive.size < values.size), top - 18)
    return float(10 ** max(bottom, -300)), float(10 ** min(max(top, -299), 300))


def _linear_view(values: Array, sign: float) -> tuple[float, float]:
    """A few wild trial points must not flatten the rest."""
    low, usual = float(values.min()), float(np.quantile(values, 0.9, method="lower"))
    high = min(float(values.max()), usual + 3 * (usual - low) if usual > low else np.inf)
    margin = max(0.05 * (high - low), 1e-9 * abs(low), 1e-300) if high > low else abs(low) / 10 or 1
    return (low - margin, high + margin) if sign > 0 else (-high - margin, margin - low)
