"""`result.effects` against exact derivatives, on the referee's designs.

An effect is large if it is at least a fifth of the largest on its quantity. Where a quantity has a
kink within the 1%, the derivative says nothing of it, so those are left out.
"""

import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent / "referee"))

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from design_problems import FAMILIES, SPOILS, Design

from penaltydfo import Study

LARGE, WITHIN, RISE = 0.2, 0.2, 0.01
UNUSED = 500, 505


def solved(design):
    variables = {
        f"x{i}": {"start": start, "min": lower, "max": upper}
        for i, (start, lower, upper) in enumerate(
            zip(design.x0, design.lower, design.upper, strict=True)
        )
    }
    limits = {name: {sense: value} for name, (sense, value) in design.limits.items()}

    def simulate(named):
        f, *outputs = design.printed(np.array(list(named.values())))
        return {"f": f} | dict(zip(limits, outputs, strict=True)) if np.isfinite(f) else None

    budget = 50 * (design.x0.size + 1)
    return Study(variables, minimize="f", limits=limits, gap_tol="1%", max_evals=budget).solve(
        simulate
    )


def judged(job):
    design = Design(*job)
    result, counts = solved(design), Counter()
    true = Design(*job[:2], "peak" if design.spoil & {"peak", "remesh"} else "clean").printed
    now = true(result.x)
    names = ["f"] + [
        f"{n}[{i}]" for n, own in zip(design.limits, now[1:], strict=True) for i in range(own.size)
    ]
    near_zero = np.abs(result.x) < 0.05 * result.scale
    steps = np.diag(RISE * np.where(near_zero, result.scale, np.abs(result.x)))
    exact, up, down = (
        np.array([np.hstack(true(result.x + share * s)) - np.hstack(now) for s in steps]) / share
        for share in (1e-4, 1, -1)
    )
    is_large = np.abs(exact) > LARGE * np.abs(exact).max(axis=0)
    is_large &= np.abs(up - down).max(axis=0) < WITHIN * np.abs(exact).max(axis=0)
    for variable, quantity in np.argwhere(is_large):
        found = result.effects[f"x{variable}"].get(names[quantity], np.nan)
        error = abs(found / exact[variable, quantity] - 1)
        counts["unknown" if np.isnan(found) else "right" if error <= WITHIN else "wrong"] += 1
    return job[2], counts


def main(seeds=UNUSED):
    jobs = product(FAMILIES, range(*seeds), SPOILS)
    totals = {name: Counter() for name in (*SPOILS, "all")}
    with ProcessPoolExecutor() as pool:
        for spoil, counts in pool.map(judged, jobs):
            totals[spoil] += counts
            totals["all"] += counts
    for name, counts in totals.items():
        print(f"{name:12}", *(f"{key} {counts[key]:5}" for key in ("right", "unknown", "wrong")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 3), metavar=("FIRST", "END"))
    main(parser.parse_args().seeds)
