"""Regressions without bounds, from starts up to ten times off, beside SciPy and DFO-LS.

The measurements are made up, with noise from 3% of their range down to none. An end is right if
χ² is within a tenth of the noise's variance of the least that is known. A claim is false if the end
is not right, and either lies on a plateau or has a way down that exceeds its gap.
"""

import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parent / "referee"))

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from tally import Row, arguments, report

from penaltydfo import Study

X = np.linspace(0, 1, 31)[1:]
NOISES = (3e-2, 3e-3, 1e-4, 1e-6, 0.0)
EXACT = 1e-7  # of the range: a residual that counts as none
BUDGET = 200  # times n + 1

# Each with its true parameters.
MODELS = {
    "saturation": (lambda a, k: a * (1 - np.exp(-k * 800 * X)), (240, 5e-4)),
    "two_decays": (
        lambda a, k, b, m: a * np.exp(-k * 6 * X) + b * np.exp(-m * 6 * X),
        (3, 2.5, 1, 0.3),
    ),
    "power_law": (lambda c, a, s, p: c + a * (5 + 4 * X + s) ** p, (2, 3, 4, 0.6)),
    "logistic": (lambda a, b, k: a / (1 + np.exp(b - k * 80 * X)), (70, 2.6, 0.07)),
    "gompertz": (lambda a, b, k: a * np.exp(-b * np.exp(-k * 15 * X)), (700, 6, 0.4)),
    "hill": (
        lambda low, high, k, n: low + high / (1 + (k / 10 ** (3 * X - 1)) ** n),
        (5, 90, 4, 1.4),
    ),
    "rational": (
        lambda a, b, c, d: (a + b * 4 * X) / (1 + c * 4 * X + d * 16 * X**2),
        (0.5, 3, 0.4, 0.8),
    ),
    "thermistor": (lambda a, b, c: a * np.exp(b / (50 + 75 * X + c)), (0.02, 4000, 270)),
    "arrhenius": (lambda a, e: a * np.exp(-e / (600 + 60 * X)), (4e6, 9000)),
    "peak": (lambda h, c, w, f: f + h * np.exp(-(((20 * X - c) / w) ** 2)), (8, 9, 3, 1)),
    "resonance": (
        lambda g, f, q: g / np.hypot(1 - (300 * X / f) ** 2, 300 * X / f / q),
        (2, 120, 4),
    ),
    "stretched": (lambda a, t, b, c: a * np.exp(-((50 * X / t) ** b)) + c, (10, 12, 0.7, 1)),
}


class Spent(Exception):
    pass


class Regression:
    def __init__(self, name: str, seed: int) -> None:
        chance = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self.model, usual = MODELS[name]
        self.true = usual * chance.uniform(0.9, 1.1, len(usual))
        self.x0 = self.true * chance.choice((2.0, 4.0, 10.0)) ** chance.uniform(-1, 1, len(usual))
        exact = self.model(*self.true)
        self.size, self.runs = np.ptp(exact), 0
        self.measured = exact + NOISES[seed % len(NOISES)] * self.size * chance.normal(size=X.size)
        self.least = self.polished(self.true)[0]

    def misfit(self, x: Any) -> Any:
        return (self.model(*np.asarray(x, float)) - self.measured) / self.size

    def __call__(self, x: Any) -> Any:
        """For a peer, which cannot be told of a run that fails."""
        if self.runs >= BUDGET * (len(x) + 1):
            raise Spent
        self.runs += 1
        found = np.nan_to_num(self.misfit(x), nan=1e50).clip(-1e50, 1e50)
        self.best = min(getattr(self, "best", (np.inf, x)), (found @ found, list(x)))
        return found

    def polished(self, x: Any) -> tuple[float, Any]:
        end = least_squares(
            lambda z: np.nan_to_num(self.misfit(z), nan=1e50).clip(-1e50, 1e50), x, "3-point",
            x_scale="jac", diff_step=1e-6, xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=1000,
        )  # fmt: skip
        return 2 * end.cost, end.x

    def slack(self, chi2: float) -> float:
        return 0.1 * chi2 / (X.size - self.x0.size) + X.size * EXACT**2

    def is_on_a_plateau(self, x: Any) -> bool:
        """Whether a tenth more or less of some parameter leaves the model as it is."""
        moved = (x * (1 + s * 0.1 * axis) for axis in np.eye(len(x)) for s in (1, -1))
        changes = np.reshape(
            [np.abs(self.misfit(e) - self.misfit(x)).max() for e in moved], (-1, 2)
        )
        return bool((changes.max(axis=1) < 1e-6 * np.abs(self.misfit(x)).max()).any())


# Each solver gives (x, success, gap).
def penaltydfo(job: Regression) -> Any:
    def simulate(design: Any) -> Any:
        job.runs += 1
        return {"model": job.model(*np.array(list(design.values())))}

    variables = {f"p{i}": {"start": start} for i, start in enumerate(job.x0)}
    fit = {"y": {"model": "model", "error": job.size}}
    study = Study(
        variables, data={"y": job.measured}, fit=fit, max_evals=BUDGET * (job.x0.size + 1)
    )
    job.result = result = study.solve(simulate)
    return result.x, result.success, result.gap


def scipy(job: Regression) -> Any:
    end = least_squares(job, job.x0, x_scale="jac", max_nfev=10**6)
    return end.x, end.success, 0.0


def dfols(job: Regression) -> Any:
    from dfols import solve

    end = solve(lambda z: job(z * job.x0), np.ones(job.x0.size), maxfun=10**6, do_logging=False)
    return end.x * job.x0, end.flag == 0, 0.0


SOLVERS = {each.__name__: each for each in (penaltydfo, scipy, dfols)}


def attempt(task: tuple[str, int, str]) -> Row:
    warnings.simplefilter("ignore")
    job = Regression(*task[:2])
    row = {"solver": task[2], "job": f"{task[0]}/{task[1]}", "group": task[0], "crash": ""}
    try:
        x, claimed, gap = SOLVERS[task[2]](job)
    except Spent:
        x, claimed, gap = np.array(job.best[1]), False, np.nan
    except Exception as error:
        x, claimed, gap, row["crash"] = job.x0, False, np.nan, repr(error)[:200]
    chi2 = float(np.nan_to_num(np.sum(job.misfit(x) ** 2), nan=np.inf))
    is_right = chi2 <= job.least + job.slack(job.least)
    is_false = claimed and not is_right and (
        job.is_on_a_plateau(x) or chi2 - job.polished(x)[0] > np.nan_to_num(gap) + job.slack(chi2)
    )  # fmt: skip
    return row | {
        "runs": job.runs, "error": (chi2 - job.least) / job.slack(job.least), "right": is_right,
        "claimed": claimed, "false": is_false, "reach": job.runs * is_right,
        "reason": job.result.reason if hasattr(job, "result") else "",
    }  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    args = arguments(parser, SOLVERS, seeds=10)
    tasks = [(m, s, solver) for m in args.models for s in range(*args.seeds) for solver in args.run]
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(attempt, tasks)), args)


if __name__ == "__main__":
    main()
