"""Zones from the fields of a few runs: one around each hot spot that most of them have, and more
between those where the mesh resolves the field.
"""

from collections.abc import Sequence

import numpy as np

from penaltydfo.problem.formulas.fields import Layer
from penaltydfo.problem.formulas.relief import Relief
from penaltydfo.problem.formulas.zones import Centres, distances, tops
from penaltydfo.support.arrays import TINY, Array, Indices

_MOST_ZONES, _MOST_FILLED = 100, 24  # in all; and in one layer, by filling
_RECURRING = 0.5  # of the runs: rarer hot spots are the mesh's, and not the part's
_RESOLVED = 0.01  # a layer's roughness over its range, up to which it can be interpolated
_WIDTH, _CLEARANCE = 2.5, 4.0  # edges between the centres; and from a hot spot, whose top is bent
_NEAR = 0.1  # of the field's range, below its peak: what may soon govern

Field = Sequence[Relief]  # of one run


def drawn(fields: Sequence[Field]) -> list[Centres]:
    """The last run settles the count of layers and of axes."""
    alike = [each for each in fields if _form(each) == _form(fields[-1])]
    found = [_recurring([each.spots for each in own]) for own in zip(*alike, strict=True)]
    lowest = np.sort(np.concatenate([heights for _, heights in found]))[-_MOST_ZONES:][0]
    most = min(_MOST_FILLED, _MOST_ZONES // len(found))
    return [
        _filled(centres[heights >= min(lowest, heights.max())], relief, most)
        for (centres, heights), relief in zip(found, fields[-1], strict=True)
    ]


def scatter(field: Field) -> float:
    """As a share of the peak. A new mesh moves that by about as much as the field is jagged."""
    peaks = [each.layer.values.max() for each in field]
    highest = field[int(np.argmax(peaks))]
    return float(highest.jaggedness * highest.layer.fineness / (abs(max(peaks)) + TINY))


def faults(zones: Sequence[Centres], field: Field) -> int:
    """The hot spots near the peak that a higher entry hides in their zone. Each makes a kink."""
    if _form(field) != [each.shares.shape[1] for each in zones]:
        return len(field)
    values = np.concatenate([each.layer.values for each in field])
    level, count = values.max() - _NEAR * np.ptp(values), 0
    for relief, centres in zip(field, zones, strict=True):
        hidden = np.setdiff1d(relief.hot, _leaders(relief.layer, centres.shares))
        count += int((relief.layer.values[hidden] >= level).sum())
    return count


def _form(field: Field) -> list[int]:
    return [each.layer.shares.shape[1] for each in field]


def _recurring(runs: Sequence[Layer]) -> tuple[Array, Array]:
    """Centres from each run's hot spots in one layer, and their usual heights."""
    centres = runs[-1].shares
    for spots in runs[-2::-1]:
        centres = np.vstack([centres, np.delete(spots.shares, _leading(spots, centres), axis=0)])
    while True:
        leaders = np.array([_leaders(spots, centres) for spots in runs])
        shares = (leaders >= 0).mean(axis=0)
        if shares.min() >= _RECURRING:
            break
        centres = np.delete(centres, len(shares) - 1 - shares[::-1].argmin(), axis=0)
    seen = [np.c_[each.shares, each.values][own] for each, own in zip(runs, leaders, strict=True)]
    usual = np.nanmedian(np.where(leaders[..., None] >= 0, seen, np.nan), axis=0)
    return usual[:, :-1], usual[:, -1]


def _filled(centres: Array, relief: Relief, most: int) -> Centres:
    """A field that ends up evenly stressed, or whose ripple wanders, peaks where it did not."""
    layer, hot = relief.layer, len(centres)
    if relief.roughness < _RESOLVED * np.ptp(layer.values):
        edge, apart = relief.lengths.mean(), distances(layer, centres).min(axis=1)
        apart *= apart > (_CLEARANCE * edge) ** 2
        while len(centres) < most and apart.max() > (_WIDTH * edge) ** 2:
            centres = np.vstack([centres, layer.shares[apart.argmax()]])
            apart = np.minimum(apart, distances(layer, centres[-1:])[:, 0])
    return Centres(centres, hot)


def _leaders(layer: Layer, centres: Array) -> Indices:
    return tops(layer.values, distances(layer, centres))


def _leading(layer: Layer, centres: Array) -> Indices:
    return (leaders := _leaders(layer, centres))[leaders >= 0]
