"""Peaks of continuous fields at 1%: by their places, by their order, and by their value alone."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from common import print_table
from field_problems import FAMILIES, FieldDesign

from penaltydfo import Study

FORMULAS = {"at": "max(v{0}, at=at{0})", "order": "max(v{0})", "value": "peak{0}"}
SHARE, UNTUNED = 0.01, (500, 508)


def attempt(task: tuple[str, int, str]) -> dict[str, Any]:
    """A mesh misses a little of each peak, so the truth may exceed a limit by that much."""
    warnings.simplefilter("ignore")
    design, misses = FieldDesign(*task[:2]), []
    ranges = zip(design.x0, design.lower, design.upper, strict=True)
    variables = {f"x{i}": {"start": x, "min": a, "max": b} for i, (x, a, b) in enumerate(ranges)}

    def simulate(named: dict[str, float]) -> dict[str, Any]:
        f, fields = design.printed(np.array([named[name] for name in variables]))
        outputs = {"f": f}
        for i, (values, places) in enumerate(fields):
            outputs |= {f"v{i}": values, f"at{i}": places, f"peak{i}": values.max()}
        return outputs

    result = Study(
        variables, minimize="f", gap_tol=f"{SHARE:.0%}", max_evals=50 * (len(variables) + 1),
        formulas={f"top{i}": FORMULAS[task[2]].format(i) for i in range(len(design.limits))},
        limits={f"top{i}": {"max": limit} for i, limit in enumerate(design.limits)},
    ).solve(simulate)  # fmt: skip
    for shift in np.linspace(0, 1e-9, 20):
        peaks = [values.max() for values, _ in design.printed(result.x + shift)[1]]
        misses.append(design.true(result.x)[1].max() - max(np.divide(peaks, design.limits) - 1))
    f, excesses = design.true(result.x)
    is_within = excesses.max() <= 1e-3 + max(misses)
    least, nearby = design.polish(result.x), design.polish(result.x, 0.3 * result.scale)
    return {
        "job": task, "runs": result.nfev, "claimed": result.success, "reason": result.reason,
        "right": is_within and least is not None and f - least <= SHARE * abs(f),
        "false": result.success and not (is_within and f - (nearby or f) <= result.gap + 1e-4 * f),
    }  # fmt: skip


def cells(rows: list[dict[str, Any]]) -> list[object]:
    counts = (sum(bool(row[name]) for row in rows) for name in ("right", "claimed", "false"))
    return [len(rows), *counts, round(np.exp(np.mean([np.log(row["runs"]) for row in rows])), 1)]


def main(seeds: Any = UNTUNED, ways: Any = tuple(FORMULAS), is_detailed: bool = False) -> None:
    tasks = [(f, seed, way) for way in ways for f in FAMILIES for seed in range(*seeds)]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(attempt, tasks))
    groups = [(way,) for way in ways] + [(way, f) for way in ways for f in FAMILIES] * is_detailed
    print_table(
        ("peak", "jobs", "right", "claimed", "false", "runs"),
        [[" ".join(key), *cells([r for r in rows if {*key} <= {*r["job"]}])] for key in groups],
    )
    for row in rows * is_detailed:
        if row["false"] or not row["right"]:
            print(row)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=UNTUNED)
    parser.add_argument("--ways", nargs="+", choices=FORMULAS, default=list(FORMULAS))
    main(*vars(parser.parse_args()).values(), is_detailed=True)
