"""The history as panels of numbers, for the page's plots and matplotlib's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content import figures
from penaltydfo.report.content.limits import Constraint, margin_of
from penaltydfo.report.content.pictures.picture import Axis, Picture, Trace, padded
from penaltydfo.report.content.section import objective_name, titled
from penaltydfo.support.arrays import Array, Mask
from penaltydfo.support.text import array_of

MOST_PANELS = 12  # of limits, and of variables
_STATES = {
    "criticality": "Criticality",
    "radius": "Trust-region radius",
    "sigma": "Penalty parameter σ",
}


class Panel(NamedTuple):
    title: str
    evaluations: Array
    values: Array
    logarithmic: bool
    dots: bool  # a value of each point, not a state that lasts
    view: tuple[float, float]  # values beyond it are drawn on its edge
    failures: Array
    infeasible: Mask  # of the dots
    best: Array  # the value at the best feasible design so far, with NaN where there is none
    guides: dict[str, float]  # levels to mark

    def picture(self, evaluations: int) -> Picture:
        runs, missed, known = self.evaluations, self.infeasible, np.isfinite(self.best)
        traces = [
            Trace("dots infeasible", runs[missed], self.values[missed]),
            Trace("dots" if self.dots else "steps", runs[~missed], self.values[~missed]),
            Trace("steps best", runs[known], self.best[known]),
            Trace("failed", self.failures, np.full(len(self.failures), self.view[1])),
        ]
        across = Axis(0, max(evaluations, 1), title="evaluations", is_count=True)
        return Picture(self.title, across, Axis(*self.view, self.logarithmic), traces, self.guides)


class History:
    def __init__(self, result: OptimizeResult) -> None:
        self._result, self._sign = result, -1.0 if "maximize" in result.settings else 1.0
        self._evaluations = self._column("evaluation")
        self._has_failed = self._column("failed") > 0
        accepted = 0.0 if any(row["violated"] for row in result.constraints) else result.maxcv
        self._infeasible = self._column("violation") > np.fmax(result.feasibility_tol, accepted)
        objectives = self._sign * self._column("objective")
        lowest = np.fmin.accumulate(np.where(self._infeasible, np.nan, objectives))
        is_best = (objectives == lowest) & ~self._infeasible
        is_best &= not (result.cases or result.tolerances or result.front)  # no one run is best
        self._leaders = np.maximum.accumulate(np.where(is_best, np.arange(len(lowest)), -1))

    def objective(self) -> Iterator[Panel]:
        """The gap is too small to see beside the whole descent, so a second panel zooms in."""
        result, name, values = self._result, objective_name(self._result), self._column("objective")
        title = self._titled(name.capitalize() if name == "objective" else name, name)
        if not (known := values[np.isfinite(values)]).size:
            return
        is_wide = 0 < self._sign * known.min() < 1e-3 * np.median(known)
        view = _log_view(known) if is_wide else _linear_view(self._sign * known, self._sign)
        yield self._panel(title, values, view, is_wide)
        if 0 < result.gap < np.inf and (self._leaders >= 0).any():
            floor = result.fun - self._sign * result.gap
            left = np.where(self._sign * (values - floor) > 0, np.abs(values - floor), np.nan)
            view = _log_view(np.append(left[np.isfinite(left)], result.gap / 2))
            title = self._titled("Distance to the best that is possible nearby", name)
            yield self._panel(title, left, view, True, {"gap": result.gap})

    def limits(self) -> Iterator[Panel]:
        """An array's margin is that of its worst entry. The nearest to their limits come first."""
        result, groups = self._result, dict[str, list[Constraint]]()
        for row in sorted(
            result.constraints, key=lambda row: not (row["active"] or row["violated"])
        ):
            groups.setdefault(array_of(row["name"]), []).append(row)
        tables = [figures.quantities(result, row) for row in result.history] if groups else []
        for name, rows in list(groups.items())[:MOST_PANELS]:
            is_share = all(row["limit"] for row in rows)
            margins = np.array([
                [margin_of(row | {"value": each.get(row["name"], np.nan)}) for each in tables]
                for row in rows
            ])  # fmt: skip
            sizes = np.array([[abs(row["limit"]) / 100 if is_share else 1.0] for row in rows])
            margins = np.where(self._has_failed, np.nan, (margins / sizes).min(axis=0))
            if (known := margins[np.isfinite(margins)]).size:
                title = (
                    f"Margin of {name} (%)" if is_share else self._titled(f"Margin of {name}", name)
                )
                yield self._panel(title, margins, _view_around_zero(known), False, {"limit": 0.0})

    def variables(self) -> Iterator[Panel]:
        result = self._result
        if not result.history or any(len(row["x"]) != len(result.x) for row in result.history):
            return
        points = np.array([row["x"] for row in result.history])
        is_plotted = (result.lower < result.upper) & ~np.isin(result.names, list(result.choices))
        for i in np.flatnonzero(is_plotted)[:MOST_PANELS]:
            bounds = {"min": result.lower[i], "max": result.upper[i]}
            reach = 1e3 * (np.ptp(points[:, i]) or np.inf)  # further bounds would flatten the rest
            guides = {side: b for side, b in bounds.items() if abs(b - result.x[i]) < reach}
            view = padded(np.append(points[:, i], list(guides.values())))
            yield self._panel(
                self._titled(result.names[i], result.names[i]), points[:, i], view, False, guides
            )

    def solver(self) -> Iterator[Panel]:
        is_constrained = bool(self._result.constraints or not self._result.nit)
        for key, title in ({"violation": "Violation"} | _STATES).items():
            values = self._column(key)
            if (known := values[np.isfinite(values)]).size and (
                is_constrained or key in ("criticality", "radius")
            ):
                panel = self._panel(title, values, _log_view(known), True)
                unmarked = panel.infeasible & (key == "violation")
                yield panel._replace(
                    dots=key == "violation", infeasible=unmarked, best=np.nan * panel.best
                )

    def _panel(
        self, title: str, values: Array, view: tuple[float, float], logarithmic: bool,
        guides: dict[str, float] | None = None,
    ) -> Panel:  # fmt: skip
        known, clipped = np.isfinite(values), np.clip(values, *view)
        best = np.where(self._leaders >= 0, clipped[self._leaders], np.nan)
        return Panel(
            title, self._evaluations[known], clipped[known], logarithmic, True, view,
            self._evaluations[self._has_failed], self._infeasible[known], best[known], guides or {},
        )  # fmt: skip

    def _column(self, key: str) -> Array:
        return np.array([row[key] for row in self._result.history], float)

    def _titled(self, title: str, name: str) -> str:
        return titled(self._result, name, title)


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
    return padded(sign * np.array([low, high]))


def _view_around_zero(margins: Array) -> tuple[float, float]:
    usual = 3 * float(np.quantile(np.abs(margins), 0.8, method="higher"))
    return padded(np.append(np.clip(margins, -usual, usual), 0.0))
