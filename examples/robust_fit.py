"""Fitting a damped oscillation to data in which one reading in ten is wild.

python examples/robust_fit.py
"""

import numpy as np

from penaltydfo import minimize_composite

TIMES = np.linspace(0, 5, 100)
TRUTH = [2.0, 0.6, 3.0]  # amplitude, damping, frequency


def signal(x):
    amplitude, damping, frequency = x
    return amplitude * np.exp(-damping * TIMES) * np.cos(frequency * TIMES)


def readings():
    data = signal(TRUTH) + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    data[::10] += 2
    return data


def fit(h):
    data = readings()
    return minimize_composite(lambda x: signal(x) - data, [1.0, 1.0, 2.5], h=h)


if __name__ == "__main__":
    print("truth", TRUTH)
    for norm in ("l1", "l2"):
        result = fit(norm)
        print(norm, result.x.round(3), result.reason, "in", result.nfev, "evaluations")
