"""How often a fit's 95% intervals and band cover the truth, over made-up measurements."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from regressions import MODELS, X

from penaltydfo import Study

KINDS = ("saturation", "logistic", "hill", "peak", "resonance")
NOISE = 0.01  # of the range


def covered(task: tuple[str, int]) -> tuple[float, float, bool]:
    """The share of the parameters and of the curve that are covered, and whether it warned."""
    kind, seed = task
    model, true = MODELS[kind]
    chance = np.random.default_rng([seed, KINDS.index(kind)])
    exact = model(*true)
    error = NOISE * np.ptp(exact)
    starts = true * chance.uniform(0.8, 1.2, len(true))
    study = Study(
        {f"p{i}": {"start": start} for i, start in enumerate(starts)},
        data={"y": exact + error * chance.normal(size=X.size)},
        fit={"y": {"model": "model", "error": error}},
        absolute_errors=bool(seed % 2),
    )
    result = study.solve(lambda design: {"model": model(*np.array(list(design.values())))})
    low, high = np.transpose(list(result.intervals.values()))
    (curve,) = result.fit
    return (
        np.mean((low <= true) & (true <= high)),
        np.mean((curve["low"] <= exact) & (exact <= curve["high"])),
        bool(result.warnings),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 60))
    tasks = [(kind, seed) for kind in KINDS for seed in range(*parser.parse_args().seeds)]
    with ProcessPoolExecutor() as pool:
        intervals, band, warned = np.mean(list(pool.map(covered, tasks)), axis=0)
    print(f"{len(tasks)} fits: intervals {intervals:.1%}, band {band:.1%}, warned {warned:.1%}")


if __name__ == "__main__":
    main()
