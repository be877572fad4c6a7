"""What a solve returns."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.files import csv_file, json_file
from penaltydfo.report.render import html, plot, terminal

STATUS = {
    **dict.fromkeys(("kkt", "critical", "near_optimal", "best_nearby"), 0),
    "budget": 1,
    "stalled": 2,
    "infeasible_stationary": 3,
    "unbounded": 4,
    "evaluation_failed": 5,
    "stopped": 6,
}
UNFINISHED = ("budget", "stopped", "evaluation_failed")  # the other reasons are verdicts


class Result(OptimizeResult):  # type: ignore[misc]
    """The verdict, the point and the evidence, in the user's units. Print it for the report.

    docs/python.md lists the fields.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as JSON, atomically. `load_report` reads it back."""
        json_file.write(self, Path(path))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the history, one row for each evaluation."""
        csv_file.write(self, Path(path))

    def front_to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a trade-off, one row for each design on its curve."""
        csv_file.write_front(self, Path(path))

    def plot(self) -> Any:
        """Draw the history, and return the matplotlib figure. Needs the `plot` extra."""
        return plot.draw(self)

    def __repr__(self) -> str:
        return terminal.as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return html.fragment(self)


def blank_result(reason: str, names: list[str], x: Any) -> Result:
    """Every field, with the value that means "not known" or "none"."""
    n = len(names)
    return Result(
        reason=reason, success=STATUS[reason] == 0, status=STATUS[reason], message="",
        x=np.array(x, dtype=float), fun=np.nan, jac=np.full(n, np.nan),
        maxcv=np.nan, names=list(names), scale=np.full(n, np.nan),
        lower=np.full(n, -np.inf), upper=np.full(n, np.inf),
        multipliers={kind: np.zeros(0) for kind in ("eq", "le", "ge")}
        | {side: np.zeros(n) for side in ("lower", "upper")},
        bound_errors=np.full(n, np.nan), easing={},
        constraints=[], terms=[], conflict=[],
        design={}, outputs={}, units={}, output_names=[], folder="", optima=[], neighbours=[],
        cases=[], tolerances=[], choices={}, front=[], effects={}, responses=[], peaks=[],
        predicted_yield=np.nan, yield_interval=(np.nan, np.nan), yield_price=np.nan,
        losses=[], spreads=[],
        fit=[], standard_errors={}, intervals={}, correlation=np.zeros((0, 0)),
        tol=np.nan, stationarity=np.nan, stationarity_error=np.nan, stationarity_limit=np.nan,
        complementarity=np.nan, complementarity_limit=np.nan, attainable_tol=np.nan, noise=np.nan,
        gap=np.nan, gap_limit=np.nan, feasibility_tol=np.nan,
        sigma=np.nan, sigma_history=[], warnings=[], advice=[],
        nfev=0, start_evaluation=0, nit=0, nfail=0, first_failure=None, replayed=0, rounds=0,
        seconds=np.nan, evaluation_seconds=np.nan, settings={}, history=[],
    )  # fmt: skip
