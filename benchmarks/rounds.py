"""Rounds and wall time with local workers, on a function that sleeps."""

import time
from typing import Any

from common import print_table
from synthetic import chain

from penaltydfo import minimize

PAUSE = 0.25  # seconds


def main() -> None:
    rows = []
    for n in (8, 16):
        serial = None
        for workers in (1, 2, 4, 8, 32):
            result = _solve(n, workers)
            serial = serial or result.seconds
            rows.append([
                n, workers, f"`{result.reason}`", result.rounds, result.nfev,
                f"{result.seconds:.1f}", f"{result.seconds / serial:.2f}",
            ])  # fmt: skip
    header = ("variables", "workers", "end", "rounds", "evaluations", "seconds", "of serial")
    print_table(header, rows)


def _solve(n: int, workers: int) -> Any:
    case = chain(n, 2, 2, 0)
    outputs = case.outputs

    def sleeping(x: Any) -> dict[str, Any]:
        time.sleep(PAUSE)
        return dict(zip(("objective", "eq", "le"), outputs(x), strict=True))

    return minimize(sleeping, case.x0, workers=workers)
