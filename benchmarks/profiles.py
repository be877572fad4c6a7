"""Data profiles on the minimax problems, for both presets, the paper's peers and the referee's.

The peers' traces are kept in results/; delete them to run the peers again.
"""

import json
import logging
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
from cases import Meter, OutOfBudget, load
from common import RESULTS, print_table
from minimax_problems import PROBLEMS
from pictures import GRADIENTS, draw_profiles
from solvers import SOLVERS

SECONDS = 120
TOLERANCES = (1e-1, 1e-3, 1e-5, 1e-7)
NAMES = (
    "penaltydfo",
    "penaltydfo-paper",
    "nelder-mead",
    "nomad",
    "slsqp-fd",
    "cobyqa",
    "cobyla",
    "manifold",
)


def main() -> None:
    runs = {solver: _runs(solver) for solver in NAMES}
    panels = {
        f"τ = {tau:.0e}".replace("e-0", "e-"): {
            solver: [
                _needed(run["values"], problem, tau)
                for run, problem in zip(found, PROBLEMS, strict=True)
            ]
            for solver, found in runs.items()
        }
        for tau in TOLERANCES
    }
    draw_profiles(panels, "minimax-profiles.png")
    rows = []
    for solver, found in runs.items():
        late = [str(p.number) for p, run in zip(PROBLEMS, found, strict=True) if run["late"]]
        counts = [int(np.isfinite(needs[solver]).sum()) for needs in panels.values()]
        rows.append([solver, *counts, ", ".join(late) or "none"])
    print_table(("solver", *panels, f"cut off at {SECONDS} s"), rows)


def _needed(values: list[float], problem: Any, tau: float) -> float:
    """Simplex gradients until Φ − Φ* ≤ τ (Φ(x0) − Φ*)."""
    target = problem.optimum + tau * (problem.pieces(problem.x0).max() - problem.optimum)
    hits = np.flatnonzero(np.array(values) <= target)
    return (hits[0] + 1) / (problem.x0.size + 1) if hits.size else np.inf


def _runs(solver: str) -> list[dict[str, Any]]:
    RESULTS.mkdir(exist_ok=True)
    kept = RESULTS / f"traces-{solver}.json"
    if "penaltydfo" in solver or not kept.exists():
        with ProcessPoolExecutor() as pool:
            runs = pool.map(_trace, [solver] * len(PROBLEMS), [p.number for p in PROBLEMS])
            kept.write_text(json.dumps(list(runs)))
    return json.loads(kept.read_text())


def _trace(solver: str, number: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    logging.disable()
    case = load(f"minimax:{number}")
    case.budget = min(case.budget, GRADIENTS * (case.x0.size + 1))
    meter, late = Meter(case), False

    def give_up(*_: Any) -> None:
        nonlocal late
        late = True
        raise OutOfBudget

    if solver == "nomad":  # an exception cannot cross its C++ code
        late = _nomad(meter)
    else:
        signal.signal(signal.SIGALRM, give_up)
        signal.alarm(SECONDS)
        # As for the referee, the points before a peer's crash count.
        with suppress(OutOfBudget, *[Exception] * ("penaltydfo" not in solver)):
            SOLVERS[solver](meter)
        signal.alarm(0)
    return {"values": [value for value, _ in meter.trace], "late": late}


def _nomad(meter: Meter) -> bool:
    """NOMAD with its defaults, on Φ itself. True if it ran out of time."""
    import PyNomad

    def evaluate(point: Any) -> int:
        value = np.nan
        with suppress(OutOfBudget):
            value = meter(np.array([point.get_coord(i) for i in range(point.size())]))[0]
        point.setBBO(repr(value).encode())
        return int(np.isfinite(value))

    settings = [
        f"DIMENSION {meter.case.x0.size}", "BB_OUTPUT_TYPE OBJ", "DISPLAY_DEGREE 0",
        f"MAX_BB_EVAL {meter.case.budget}", f"MAX_TIME {SECONDS}",
    ]  # fmt: skip
    answer = PyNomad.optimize(evaluate, meter.case.x0.tolist(), [], [], settings)
    return "time" in answer["stop_reason"].lower()
