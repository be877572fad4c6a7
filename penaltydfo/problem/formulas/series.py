"""The functions of formulas that compare one series of values with another."""

import numpy as np

from penaltydfo.support.arrays import Array

_OVERHANG = 1e-6  # of the largest end: what rounding in a printout may cut off


def interp(x: Array, xp: Array, fp: Array) -> Array:
    """Linear, and never beyond the ends. A blank in x stays blank."""
    xp, fp = xp.ravel(), fp.ravel()
    if len(xp) != len(fp):
        raise ValueError(f"interp has {len(xp)} places and {len(fp)} values for them")
    is_given = ~(np.isnan(xp) & np.isnan(fp))  # a short column beside longer ones
    if not len(xp := xp[is_given]):
        raise ValueError("interp has no places")
    order = 1 if xp[0] <= xp[-1] else -1
    xp, fp = xp[::order], fp[is_given][::order]
    if not (np.diff(xp) >= 0).all():
        raise ValueError("the second argument of interp must rise or fall throughout")
    slack = _OVERHANG * np.abs(xp).max()
    for beyond in x[(x < xp[0] - slack) | (x > xp[-1] + slack)][:1]:
        raise ValueError(
            f"interp does not extrapolate, and {beyond:.8g} is outside {xp[0]:.8g} to {xp[-1]:.8g}"
        )
    return np.asarray(np.interp(x, xp, fp))


def misfit(model: Array, measured: Array, errors: Array) -> Array:
    """(model − measured) / error, wherever there is a measurement."""
    rows = np.flatnonzero(~np.isnan(measured))
    if model.size not in (len(measured), rows[-1] + 1):
        raise ValueError(
            f"the model's length is {model.size}, but the data's is {len(measured)}. If the "
            "simulation has points of its own, use interp(x, xp, fp)"
        )
    for row in rows[~np.isfinite(model.ravel()[rows])][:1]:
        raise ValueError(f"the model is {model.ravel()[row]} at the value number {row + 1}")
    return np.asarray((model.ravel()[rows] - measured[rows]) / errors[rows])
