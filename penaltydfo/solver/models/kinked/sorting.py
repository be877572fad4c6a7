"""Which piece a run lies on: from a few of its slopes, or at no cost from its value alone."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from penaltydfo.solver.models.kinked.piece import Observations, Piece, Probes
from penaltydfo.support.arrays import TINY

_UNLIKE = 0.5  # the variance of a new piece's slopes, over the squares of those that are seen
_NO_KINK = 1e-4  # of that: a smaller change is the same piece's, however well that was known
_WIDER, _WIDER_ODDS = np.array([[0.3], [1.0], [3.0]]), np.array([-1.0, 0.0, -2.0])  # of a doubt
_PLAUSIBLE = 2.5  # deviations above a piece, beyond which a run is taken to lie on another
_TELLS = 0.05  # of a piece's variance at a run: what lying below that run must take away


def log_odds(piece: Piece, seen: Observations) -> float:
    """That this reading is this piece's, and not a new one's. Its value has little say in it."""
    lengths = np.linalg.norm(seen.probes.p[1:], axis=1)
    means, deviations = piece.means(seen.probes), piece.deviations(seen.probes)
    found, expected, doubts, noise = (
        each[1:] / lengths for each in (seen.found, means, deviations, seen.noise)
    )
    unlike = _UNLIKE * (np.mean(piece.gradient**2) + np.mean(found**2)) + noise**2 + TINY
    variances = (_WIDER * doubts) ** 2 + noise**2 + _NO_KINK * unlike
    squares, unlike = (found - expected) ** 2, unlike + doubts**2
    logs = (np.log(unlike / variances) - squares / variances + squares / unlike).sum(axis=1) / 2
    of_value = (seen.found[0] - means[0]) / (deviations[0] + 2 * seen.noise[0] + TINY)
    return float((logs + _WIDER_ODDS).max() - min(np.log1p((of_value / 2) ** 2), 3.0))


def sort_runs(pieces: Sequence[Piece], runs: Observations) -> list[Observations]:
    """What the runs say of each piece: a run is the height of one, and above all the others.

    They are taken in turn, and each changes what the pieces expect of the next. "Below" is a
    Gaussian datum that leaves the same mean and variance as the truncated height.
    """
    means = np.array([piece.means(runs.probes) for piece in pieces])
    covariances = np.array([piece.covariance(runs.probes) for piece in pieces])
    said, errors = np.zeros(means.shape), np.full(means.shape, np.inf)
    floors = _NO_KINK * np.abs(covariances.diagonal(axis1=1, axis2=2)) + TINY
    for run, (value, noise) in enumerate(zip(runs.found, runs.noise, strict=True)):
        own = np.maximum(covariances[:, run, run], 0.0)
        deviations = np.sqrt(own + noise**2 + floors[:, run])
        above = np.clip((value - means[:, run]) / deviations, -30, 30)
        ratios = np.exp(-(above**2) / 2 - log_ndtr(above)) / np.sqrt(2 * np.pi)
        shrinking = np.minimum(ratios * (ratios + above), 0.99)
        if above[likeliest := (ratios / deviations).argmax()] < _PLAUSIBLE:
            shrinking[likeliest], ratios[likeliest] = 1.0, -above[likeliest]
        for piece in np.flatnonzero(shrinking > _TELLS):
            variance = deviations[piece] ** 2 / shrinking[piece]
            surprise = -deviations[piece] * ratios[piece] / shrinking[piece]
            said[piece, run] = means[piece, run] + surprise
            errors[piece, run] = np.sqrt(abs(variance - own[piece]))
            column = covariances[piece, :, run].copy()
            means[piece] += column * surprise / variance
            covariances[piece] -= np.outer(column, column / variance)
    return [
        Observations(Probes.of_values(runs.probes.p[told]), found[told], error[told])
        for found, error, told in zip(said, errors, np.isfinite(errors), strict=True)
    ]
