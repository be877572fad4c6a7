"""Problems and small tools that several test files share."""

import time
import zlib

import numpy as np
import psutil

from penaltydfo import Study, minimize

HS71_X = [1.0, 4.74299964, 3.82114998, 1.37940829]
HS71 = {"x0": [1, 5, 5, 1], "bounds": [(1, 5)] * 4}

CIRCLE_MODEL = """
x0 = [1.0, 0.0]
def objective(x):
    return x[0] + x[1]
def eq(x):
    return {"circle": x @ x - 2}
"""


def hs71(x):
    """Problem 71 of Hock and Schittkowski."""
    return {
        "objective": x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        "eq": {"sphere": x @ x - 40},
        "ge": {"product": np.prod(x) - 25},
    }


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def circle(x):
    return x @ x - 2


def on_circle(workers, fun=lambda x: x[0] + x[1], **keywords):
    return minimize(fun, [1, 0], eq=lambda x: x @ x - 2, workers=workers, **keywords)


def scatter(x, count):
    """Noise in [-1, 1] that depends on the point alone."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1, count)


def printed(values, digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


class Counted:
    """A function that records its points, and may raise at a given call."""

    def __init__(self, function, fail_at=-1, error=KeyboardInterrupt):
        self.function, self.fail_at, self.error = function, fail_at, error
        self.points = []

    def __call__(self, x):
        if len(self.points) + 1 == self.fail_at:
            self.fail_at = -1
            raise self.error
        self.points.append(x.copy())
        return self.function(x)


def path_of(result):
    return [row["x"].tolist() for row in result.history]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


SINK = {
    "variables": {
        "thick": {"start": 1e-3, "min": 3e-4, "max": 3e-3, "unit": "m"},
        "speed": {"min": 0.5, "max": 5},
        "pitch": {"start": 4e-3, "min": 2e-3, "max": 1e-2, "unit": "m"},
    },
    "maximize": "power",
    "limits": {"mass": {"max": 0.25, "unit": "kg"}, "fan": {"max": 3, "unit": "W"}},
    "units": {"power": "W"},
}


def sink(design):
    """A finned heat sink."""
    thick, speed, pitch = (design[name] for name in ("thick", "speed", "pitch"))
    fins, transfer = 0.1 / (thick + pitch), 25 * speed**0.6 * (1 - np.exp(-pitch / 3e-3))
    length = 0.04 * np.sqrt(2 * transfer / (200 * thick))
    eta = np.tanh(length) / length
    return {
        "power": 0.32 * fins * transfer * eta, "mass": 0.08 + 10.8 * fins * thick, "eta": eta,
        "fan": 4e-4 * speed**3 / pitch * (1 + thick / pitch), "mesh": "fine",
    }  # fmt: skip


def sink_study(**changes):
    return Study(**SINK | changes)
