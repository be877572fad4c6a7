"""The published experiment: preset="paper" with stopping rule (94), beside the paper's Table 1."""

import numpy as np
from common import print_table
from minimax_problems import PROBLEMS

from penaltydfo import Options, minimize_composite

SOLVED = 1e-2  # criterion (95)


def main() -> None:
    rows, ours, theirs = [], 0, 0
    for problem in PROBLEMS:
        with np.errstate(all="ignore"):
            result = minimize_composite(
                problem.pieces, problem.x0, h="max", preset="paper", max_evals=2550,
                options=Options(stop_on_slow_progress=True),
            )  # fmt: skip
        error = abs(result.fun - problem.optimum) / max(1, abs(result.fun), abs(problem.optimum))
        published = problem.paper_error
        ours += error <= SOLVED
        theirs += published is not None and published <= SOLVED
        rows.append([
            problem.number, problem.name, problem.x0.size, result.nfev, f"{error:.1e}",
            problem.paper_evals, "breakdown" if published is None else f"{published:.1e}",
        ])  # fmt: skip
    header = ("row", "problem", "n", "evaluations", "error", "Table 1 evaluations", "Table 1 error")
    print_table(header, rows)
    print(f"Solved by (95): {ours} of {len(PROBLEMS)}; Table 1 has {theirs}.")
