"""Small parts whose functions take whole samples, and brute force to judge a design by."""

import itertools

import numpy as np

from penaltydfo import Study

OMEGA = 2 * np.pi * 125e3


def tube(design):
    d, t = design["d"], design["t"]
    load = design.get("load", 1) * design.get("factor", 1)
    return {"mass": d * t, "stress": 100 * load / (d**2 * t), "thin": d / t}


def tube_study(d=(), t=(), more=(), **keywords):
    variables = {
        "d": {"start": 6, "min": 1, "max": 20, "tolerance": "5%"} | dict(d),
        "t": {"start": 1, "min": 0.1, "max": 3, "tolerance": 0.02} | dict(t),
    }
    usual = {"minimize": "mass", "limits": {"stress": {"max": 2}, "thin": {"max": 20}}}
    return Study(variables | dict(more), **({"gap_tol": "1%"} | usual | keywords))


def widths_of_tube(design):
    return {"d": 0.05 * design["d"], "t": 0.02}


def coil(design):
    r, c, inductance, v = (design[name] for name in "rclv")
    current = v / np.hypot(r, OMEGA * inductance - 1 / (OMEGA * c))
    return {"i": current, "vc": current / (OMEGA * c)}


def coil_study(r=30, c=2.2e-9, **keywords):
    variables = {
        "r": {"start": r, "min": 5, "max": 200, "tolerance": "1%"},
        "c": {"start": c, "min": 1e-9, "max": 4e-9, "tolerance": "10%"},
        "l": {"value": 730e-6, "tolerance": "5%"},
        "v": {"value": 5, "tolerance": "5%"},
    }
    return Study(variables, maximize="i", limits={"vc": {"max": 200}}, **keywords)


def widths_of_coil(design):
    return {n: share * design[n] for n, share in zip("rclv", (0.01, 0.1, 0.05, 0.05), strict=True)}


def throughout(design, widths, count=20_000):
    """Corners, edges, faces and the inside."""
    draws = np.random.default_rng(0).uniform(-2.5, 2.5, (count, len(widths))).clip(-1, 1)
    offsets = np.vstack([list(itertools.product((-1, 1), repeat=len(widths))), draws])
    return _parts(design, widths, offsets)


def as_made(design, widths, uniform=(), count=400_000):
    draws = np.random.default_rng(0)
    columns = [
        draws.uniform(-1, 1, count) if name in uniform else draws.normal(0, 1 / 3, count)
        for name in widths
    ]
    return _parts(design, widths, np.transpose(columns))


def _parts(design, widths, offsets):
    pairs = zip(widths.items(), offsets.T, strict=True)
    return design | {name: design[name] + width * own for (name, width), own in pairs}
