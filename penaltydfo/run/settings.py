"""How the user wants a problem solved, validated."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from penaltydfo.options import Constants, Options, resolve
from penaltydfo.problem.problem import Problem, positive_count, positive_number

DEFAULT_TOLERANCE = 1e-6
EVALUATIONS_PER_POINT = 200  # the default budget is this times n + 1


@dataclass(frozen=True)
class Request:
    tolerance: float
    is_auto: bool  # whether a measured gap may stand in for the certificate
    feasibility_tolerance: float | None
    budget: int
    starts: int
    norm: str
    settings: Constants
    skip_errors: bool
    journal: Path | None
    accept_changes: bool
    workers: Any
    batch_size: int | None
    callback: Callable[[Any], Any] | None

    @property
    def allowed_violation(self) -> float:
        return self.feasibility_tolerance or self.tolerance


def make_request(
    problem: Problem,
    *,
    tol: float | str = DEFAULT_TOLERANCE,
    feasibility_tol: float | None = None,
    max_evals: int | None = None,
    starts: int = 1,
    penalty: str = "l1",
    preset: str = "default",
    options: Options | None = None,
    on_error: str = "raise",
    journal: str | os.PathLike[str] | None = None,
    accept_changes: bool = False,
    workers: Any = 1,
    batch_size: int | None = None,
    callback: Callable[[Any], Any] | None = None,
) -> Request:
    if penalty not in ("l1", "linf"):
        raise ValueError(f"penalty must be 'l1' or 'linf', not {penalty!r}")
    if on_error not in ("raise", "skip"):
        raise ValueError(f"on_error must be 'raise' or 'skip', not {on_error!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    if journal is not None and not isinstance(journal, str | os.PathLike):
        raise TypeError(f"journal must be a path, not {journal!r}")
    if max_evals is None:
        max_evals = EVALUATIONS_PER_POINT * (int(problem.variables.free.sum()) + 1)
    if feasibility_tol is not None:
        feasibility_tol = positive_number(feasibility_tol, "feasibility_tol")
    is_auto = isinstance(tol, str) and tol == "auto"
    return Request(
        tolerance=DEFAULT_TOLERANCE if is_auto else positive_number(tol, 'tol (or "auto")'),
        is_auto=is_auto,
        feasibility_tolerance=feasibility_tol,
        budget=positive_count(max_evals, "max_evals"),
        starts=positive_count(starts, "starts"),
        norm=penalty,
        settings=resolve(preset, options),
        skip_errors=on_error == "skip",
        journal=None if journal is None else Path(journal),
        accept_changes=bool(accept_changes),
        workers=workers,
        batch_size=None if batch_size is None else positive_count(batch_size, "batch_size"),
        callback=callback,
    )
