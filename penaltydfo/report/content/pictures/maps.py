"""A field in the plane, as dots whose colour is their value."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from penaltydfo.report.content.pictures.picture import Axis, Picture, Trace
from penaltydfo.report.content.section import number
from penaltydfo.support.arrays import Array

_SHADES = 6
_ASPECT, _SAME_UNIT = 326 / 188, 20.0  # of a plot; and the ratio of two axes that may share a unit


def coloured_map(title: str, response: dict[str, Any], peaks: Sequence[Array]) -> Picture:
    """The worst values are the darkest, and lie on top. `peaks` are places to ring."""
    x, y, values = (response[key] for key in ("places", "beside", "values"))
    edges = np.linspace(values.min(), values.max(), _SHADES + 1)
    bands = np.digitize(values, edges[1:-1])
    order = range(_SHADES)[:: -1 if response["is_least"] else 1]
    traces = [
        Trace(
            f"dots shade{shade}", x[bands == band], y[bands == band],
            f"{number(edges[band], 3)} to {number(edges[band + 1], 3)}",
        )
        for shade, band in enumerate(order)
    ]  # fmt: skip
    rings = np.reshape(peaks, (-1, 2))
    traces.append(Trace("rings", rings[:, 0], rings[:, 1], "peak"))
    across, up = (Axis.around([each], may_be_log=False) for each in (x, y))
    width, height = across.high - across.low, up.high - up.low
    if 1 / _SAME_UNIT < width / height < _SAME_UNIT:
        across, up = _widened(across, height * _ASPECT), _widened(up, width / _ASPECT)
    return Picture(title, across._replace(title=response["along"]), up, traces)


def _widened(axis: Axis, length: float) -> Axis:
    more = max(length - (axis.high - axis.low), 0.0) / 2
    return axis._replace(low=axis.low - more, high=axis.high + more)
