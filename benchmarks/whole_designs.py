"""The referee's seeded designs at 1%, beside peers that stop as a user would have them stop."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest.mock import patch

import designs
import numpy as np
from common import print_table
from design_problems import EQUALS, FAMILIES, MIN, SPOILS, Design
from scipy.optimize import lsq_linear

from penaltydfo import Study

SEEDS = range(500, 505)  # not used for tuning
COUNTED = ("right", "claimed", "false", "wasteful")
GAPS = ("claimed gaps held", "other gaps held", "true over claimed gap")
SOLVERS = ("penaltydfo", "sketch", "cobyla", "cobyqa")
ACTIVE = 1e-5  # of a limit, or of a variable's range


def true_prices(design: Design, x: Any) -> list[Any]:
    """At this optimum, from differences of the unspoiled outputs: an array for each limit."""
    span, values = design.upper - design.lower, design._pieces(x)

    def flat(y: Any) -> Any:
        return np.concatenate(design._pieces(y))

    slopes = np.array([flat(x + step) - flat(x - step) for step in np.diag(1e-6 * span)]).T / 2e-6
    counts = [len(each) for each in values[1:]]
    senses, limits = (np.repeat(each, counts) for each in zip(*design.limits.values(), strict=True))
    holds = np.abs(flat(x)[1:] / limits - 1) < ACTIVE
    axes, room = np.eye(len(x)), np.array([x - design.lower, design.upper - x]) / span
    of_bounds = np.vstack([-axes, axes])[room.ravel() < ACTIVE]
    normals = np.vstack([(np.where(senses == MIN, -1, 1)[:, None] * slopes[1:])[holds], of_bounds])
    lowest = np.append(np.where(senses == EQUALS, -np.inf, 0)[holds], np.zeros(len(of_bounds)))
    prices = np.zeros(len(holds))
    if len(normals):
        prices[holds] = lsq_linear(normals.T, -slopes[0], (lowest, np.inf), "bvls").x[: holds.sum()]
    return np.split(prices, np.cumsum(counts)[:-1])


def attempt(task: tuple[str, int, str, str]) -> dict[str, Any]:
    """With whether each price of a right success lies within its stated error, and the true
    gap over the stated one.
    """
    results, solve = [], Study.solve
    with patch.object(Study, "solve", lambda *args: results.append(solve(*args)) or results[-1]):
        row = designs.attempt(task) | {"covered": [], "holds": [], "used": []}
    design = Design(*task[:3])
    if results and (end := results[0]).gap >= 0:
        _, least = design.polish(end.x, 0.3 * end.scale) or (None, np.inf)
        true_gap = design.true(end.x)[0] - least
        row["used" if row["claimed"] else "holds"] = [true_gap / end.gap]
    if results and row["right"] and row["claimed"] and (optimum := design.polish(results[0].x)):
        stated = {each["name"]: each for each in results[0].constraints}
        for name, prices in zip(design.limits, true_prices(design, optimum[0]), strict=True):
            by_row = [(f"{name}[{i}]", price) for i, price in enumerate(prices)]
            for key, price in [(name, prices.sum())] if name in stated else by_row:
                miss = abs(abs(stated[key]["multiplier"]) - abs(price))
                row["covered"] += [miss <= stated[key]["multiplier_error"]] * bool(price)
    return row


def cells(rows: list[dict[str, Any]]) -> list[object]:
    runs, covered = [row["runs"] for row in rows], [c for row in rows for c in row["covered"]]
    counts = (sum(bool(row[name]) for row in rows) for name in COUNTED)
    share = f"{np.mean(covered):.0%}" if covered else "-"
    used, holds = (np.array([e for row in rows for e in row[key]]) for key in ("used", "holds"))
    gaps = [f"{sum(each <= 1)} of {len(each)}" if len(each) else "-" for each in (used, holds)]
    gaps.append(f"{np.median(used):.2f}" if len(used) else "-")
    return [len(rows), *counts, round(np.exp(np.log(runs).mean())), sum(runs), share, *gaps]


def main() -> None:
    header = ("jobs", *COUNTED, "runs", "total", "prices covered", *GAPS)
    found = {}
    with ProcessPoolExecutor() as pool:
        for solver in SOLVERS:
            tasks = [(f, s, p, solver) for f in FAMILIES for s in SEEDS for p in SPOILS]
            found[solver] = list(pool.map(attempt, tasks))
    print_table(("solver", *header), [[name, *cells(rows)] for name, rows in found.items()])
    ours = found["penaltydfo"]
    print_table(
        ("outputs", *header),
        [[spoil, *cells([row for row in ours if row["group"] == spoil])] for spoil in SPOILS],
    )
