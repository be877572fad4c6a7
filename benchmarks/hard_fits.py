"""Fits that are harder than the referee's, judged in its way. All measurements are made up.

python benchmarks/hard_fits.py --run penaltydfo dfols --seeds 0 10
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "referee"))

import fits
import numpy as np
from fits import T
from tally import Row, arguments, report


def three_decays(a, b, c, quick, middle, late):
    return a * np.exp(-T / quick) + b * np.exp(-T / middle) + c * np.exp(-T / late)


def rational(a, b, c, d, e):
    return (a + b * T + c * T**2) / (1 + d * T + e * T**2)


def narrow_peak(height, centre, width, floor):
    return floor + height * np.exp(-(((T - centre) / width) ** 2))


def far_start(most, half, power):
    return most * T**power / (half**power + T**power)


def product(gain, area, decay, floor):
    """The data show only gain times area."""
    return floor + gain * area * np.exp(-T / decay)


def unused(height, decay, spare):
    return height * np.exp(-T / decay) + 0 * spare


def on_a_bound(height, decay, floor):
    return floor - 0.05 + height * np.exp(-T / decay)


HARD = {
    three_decays: [
        (9, 1, 90), (6, 0.6, 60), (3, 0.3, 30), (0.3, 0.05, 0.7), (1.5, 0.7, 4), (9, 4, 60),
    ],
    rational: [(2, 0.1, 40), (1, 0.05, 20), (3, 0.1, 60), (0.2, 0.01, 4), (0.6, 0.03, 12)],
    narrow_peak: [(5, 0.5, 50), (5, 3.5, 7), (0.4, 0.1, 3), (1, 0.1, 10)],
    far_start: [(8, 8e-5, 8e5), (3, 3e-4, 3e4), (2, 0.5, 5)],
    product: [(2, 0.2, 20), (3, 0.3, 30), (2, 0.2, 20), (1, 0.1, 10)],
    unused: [(5, 0.5, 50), (2, 0.2, 20), (1, 0.1, 10)],
    on_a_bound: [(5, 0.5, 50), (2, 0.2, 20), (0.0501, 0.05, 5)],
}  # fmt: skip
fits.MODELS |= HARD
UNDETERMINED = {"product": [True, True, False, False], "unused": [False, False, True]}


def attempt(task: tuple[str, int, str]) -> Row:
    """Where the data leave variables open, the errors are right if just those are infinite."""
    row = fits.attempt(task) | {"group": task[0]}
    if task[0] in UNDETERMINED and not row["crash"]:
        errors = fits.SOLVERS[task[2]](fits.Fit(*task[:2]))[2]
        row["errors"] = np.array_equal(np.isinf(errors), UNDETERMINED[task[0]])
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[model.__name__ for model in HARD])
    args = arguments(parser, fits.SOLVERS)
    tasks = [(m, seed, s) for m in args.models for seed in range(*args.seeds) for s in args.run]
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(attempt, tasks)), args)


if __name__ == "__main__":
    main()
