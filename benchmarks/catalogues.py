"""Discrete variables, beside NOMAD; and the solver's own time with many of them."""

import time

import numpy as np
from common import print_table, referee
from scores import FAULTS

from penaltydfo import Study

MANY = 30


def main() -> None:
    summary = referee("catalogue", "penaltydfo")["summary"]
    ours, nomad = summary["penaltydfo"], summary["nomad"]
    header = ("solver", "at 1e-3", "to get there", "all evaluations", "claims", "faults")
    print_table(header, [
        ["penaltydfo", f"{ours['returned 1e-3']} of {ours['cases']}", ours["vs nomad 1e-3"],
         ours["total_evals"], ours["claims"], sum(ours[fault] for fault in FAULTS)],
        ["NOMAD", nomad["solved 1e-3"], 1, nomad["total_evals"], None, None],
    ])  # fmt: skip
    print_table(("discrete variables", "end", "evaluations", "ms each"), [_sizing(MANY)])


def _sizing(n: int) -> list[object]:
    """The least weight under eight limits that fall as one over each size."""
    draws = np.random.default_rng(0)
    weights, shares = draws.uniform(1, 3, n), draws.uniform(0, 1, (8, n)) ** 3
    shares *= 5 / shares.sum(axis=1, keepdims=True)
    sizes = {"x": {"start": [10] * n, "min": 1, "max": 20, "step": 0.5}}
    study, started = Study(sizes, minimize="f", limits={"g": {"max": 1}}), time.process_time()
    result = study.solve(lambda d: {"f": weights @ d["x"], "g": shares @ (1 / d["x"])})
    each = 1e3 * (time.process_time() - started) / result.nfev
    return [n, f"`{result.reason}`", result.nfev, f"{each:.0f}"]
