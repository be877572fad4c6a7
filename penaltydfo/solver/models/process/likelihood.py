"""(G4) of docs/models.md: each output's amplitude and noise, from the runs already made."""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.models.process.kriging import Kriging
from penaltydfo.solver.tuning import AMPLITUDE_SPREAD, NOISE_EVIDENCE, NOISE_PRICE
from penaltydfo.support.arrays import TINY, Array, Mask

_LOG_RATIOS = np.linspace(-66.0, 6.0, 61)[:, None]  # of the noise's variance to the amplitude's
_NEWTON_STEPS = 4
_LARGEST_LOG = 600.0


class Beliefs(NamedTuple):
    """Before the runs, for each output."""

    amplitude: Array
    least_noise: Array
    most_noise: Array


class Estimate(NamedTuple):
    evidence: Array  # the logarithm of the runs' likelihood
    amplitude: Array
    ratio: Array
    is_noisy: Mask  # whether the runs clearly ask for more than the least noise


def estimate(kriging: Kriging, outputs: Array, beliefs: Beliefs) -> Estimate:
    """Posterior means over the ratios. In here those are rows, and the outputs are columns."""
    variances, count = kriging.spectrum + np.exp(_LOG_RATIOS), len(kriging.spectrum)
    squares = (1 / variances) @ (kriging.contrasts.T @ outputs) ** 2
    usual, spread = 2 * np.log(beliefs.amplitude), (2 * AMPLITUDE_SPREAD) ** 2
    least, most = 2 * np.log(beliefs.least_noise), 2 * np.log(beliefs.most_noise)
    level = _likeliest_level(squares, count, usual, spread)
    level = level.clip(least - _LOG_RATIOS, most - _LOG_RATIOS).clip(-_LARGEST_LOG, _LARGEST_LOG)

    odds = -(count * level + squares * np.exp(-level) + (level - usual) ** 2 / spread) / 2
    odds -= np.log(variances).sum(axis=1, keepdims=True) / 2
    above = (level + _LOG_RATIOS - least) / 2  # the logarithm of the noise over the least
    odds -= NOISE_PRICE * above
    top = odds.max(axis=0)
    weights = np.exp(odds - top)
    total = weights.sum(axis=0)
    return Estimate(
        top + np.log(total) - kriging.trend.log_volume,
        np.exp((weights * level).sum(axis=0) / total / 2),
        np.exp(_LOG_RATIOS[:, 0] @ weights / total),
        top - np.where(above < 0.5, odds, -np.inf).max(axis=0) > NOISE_EVIDENCE,
    )


def _likeliest_level(squares: Array, count: int, usual: Array, spread: float) -> Array:
    """log a², by Newton's method on a convex function."""
    if not count:
        return usual + 0 * squares
    level = np.maximum(np.log(squares / count + TINY), usual - spread * count / 2)
    for _ in range(_NEWTON_STEPS):
        misfit = squares * np.exp(-level)
        level -= (count - misfit + 2 * (level - usual) / spread) / (misfit + 2 / spread)
    return level
