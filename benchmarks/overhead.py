"""The solver's own time and memory, beside COBYQA's."""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

from cases import Case, Meter, OutOfBudget
from common import print_table, referee
from solvers import SOLVERS
from synthetic import chain

# Variables, equalities, inequalities, our budget, and COBYQA's (0 to leave it out).
SIZES = (
    (10, 2, 3, 1100, 1100),
    (100, 25, 25, 10100, 400),
    (300, 75, 75, 30100, 0),
    (1000, 50, 50, 1500, 0),
    (10, 0, 2000, 1100, 0),
)


def main() -> None:
    summary = referee("equality", "penaltydfo", "cobyqa")["summary"]
    ours, theirs = (summary[solver]["median_ms"] for solver in ("penaltydfo", "cobyqa"))
    rows = [
        ["`equality` (median)", None, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", None]
    ]
    for n, equalities, inequalities, budget, allowed in SIZES:
        shape = n, equalities, inequalities
        evaluations, certified, ours, megabytes = _isolated("penaltydfo", *shape, budget)
        theirs = _isolated("cobyqa", *shape, allowed)[2] if allowed else None
        rows.append([
            f"{n} variables, {equalities + inequalities} constraints",
            f"{evaluations}, {'`kkt`' if certified else 'cut off'}", f"{ours:.2f}",
            theirs and f"{theirs:.2f}", theirs and f"{ours / theirs:.2f}", f"{megabytes:.0f}",
        ])  # fmt: skip
    header = ("problem", "evaluations", "ms each", "COBYQA's ms", "ratio", "peak MB")
    print_table(header, rows)


def _isolated(solver: str, *size: int) -> tuple[int, bool, float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure_chain, solver, *size).result()


def _measure_chain(solver: str, *size: int) -> tuple[int, bool, float, float]:
    return measure(solver, chain(*size))


def measure(solver: str, case: Case) -> tuple[int, bool, float, float]:
    """The evaluations, whether it claims success, its milliseconds for each, and the peak MB."""
    warnings.simplefilter("ignore")
    with suppress(OutOfBudget):  # imports are not part of the time
        SOLVERS[solver](Meter(chain(2, 1, 0, 8)))
    meter, certified = Meter(case), False
    started = time.perf_counter()
    with suppress(OutOfBudget):
        _, certified = SOLVERS[solver](meter)
    own = time.perf_counter() - started - meter.seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return len(meter.trace), certified, 1e3 * own / len(meter.trace), megabytes
