"""The noise that a user declares: a bound on an output's error, or a share of the output."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from penaltydfo.problem.settings import percentage
from penaltydfo.problem.variables.variables import real_array
from penaltydfo.support.arrays import Array

Level = Array | str  # a percentage stays text


def read_noise(noise: Any, kinds: tuple[str, ...]) -> dict[str, Level]:
    if noise is None:
        return {}
    if not isinstance(noise, Mapping):
        if not isinstance(noise, str) and real_array(noise, "noise").size != 1:
            raise ValueError(f"noise must be one number, or a mapping with keys among {kinds}")
        noise = dict.fromkeys(kinds, noise)
    for kind in noise:
        if kind not in kinds:
            raise ValueError(f"noise has the key {kind!r}, but the keys must be among {kinds}")
    return {kind: _level(level) for kind, level in noise.items()}


def plain_noise(levels: Mapping[str, Level]) -> dict[str, float | str]:
    """One for each name."""
    return {k: v if isinstance(v, str) else float(v.max()) for k, v in levels.items()}


def _level(given: Any) -> Level:
    if isinstance(given, str):
        return percentage(given, "noise", "the output's")
    if isinstance(given, bool):
        raise TypeError(f"noise must be a number, not {given!r}")
    level = real_array(given, "noise")
    if not (np.isfinite(level) & (level >= 0)).all():
        raise ValueError(f"noise must be finite and not negative, not {given!r}")
    return level
