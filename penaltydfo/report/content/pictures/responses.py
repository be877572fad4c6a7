"""Plots of the arrays that lie under a limit or in the objective."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content.pictures.maps import coloured_map
from penaltydfo.report.content.pictures.picture import Axis, Gallery, Picture, Trace
from penaltydfo.report.content.section import titled

_FEW = 30  # entries, each of which gets a dot
_JAGGED = 20  # an array's ups and downs over its range, as at a mesh's points
_STRETCHES = 48  # of its envelope


def gallery(result: OptimizeResult) -> Gallery:
    title = "Responses" + " of the first design" * bool(result.front[1:])
    note = "Each array under a limit or in the objective. A peak is shown entry by entry."
    return Gallery(title, note, [_picture(result, each) for each in result.responses])


def _title(result: OptimizeResult, response: dict[str, Any], remark: str = "") -> str:
    title = response["title"][:70] + "..." * (len(response["title"]) > 70)
    if title.startswith(response["name"]):  # only then is it in that quantity's unit
        title = titled(result, response["name"], title)
    return str(title + remark + f", in {response['case']}" * bool(response["case"]))


def _picture(result: OptimizeResult, response: dict[str, Any]) -> Picture:
    if axes := response["axes"]:
        rows = (each for each in result.peaks if each["name"] == response["name"])
        peaks = [row["place"][axes] for row in rows if len(row["place"]) > max(axes)]
        return coloured_map(_title(result, response), response, peaks)
    x, values, lower, upper = (response[key] for key in ("places", "values", "lower", "upper"))
    start = response["start"] if len(response["start"]) else np.nan * x
    is_jagged = len(x) > _STRETCHES and np.abs(np.diff(values)).sum() > _JAGGED * np.ptp(values)
    if is_jagged and not (np.isfinite(lower).any() and np.isfinite(upper).any()):
        edge = np.fmin if np.isfinite(lower).any() else np.fmax
        firsts = np.linspace(0, len(x), _STRETCHES, endpoint=False).astype(int)
        x, lower, upper = x[firsts], lower[firsts], upper[firsts]
        values, start = edge.reduceat(values, firsts), edge.reduceat(start, firsts)
    is_broken = (start < lower) | (start > upper)
    sides = [each for each in (upper, lower) if np.isfinite(each).any()]
    traces = [
        Trace("line start", x, start, "start" * bool(len(response["start"]))),
        Trace("dots infeasible", x[is_broken], start[is_broken], "the start breaks the limit"),
        *(Trace("line limit", x, side, "limit" * (side is sides[0])) for side in sides),
        Trace("line", x, values, "result"),
        *[Trace("dots", x, values)] * (len(x) <= _FEW),
    ]
    across = Axis.around([x], titled(result, response["along"] or "entry"))
    # A start that is far off must not flatten the result.
    near = np.concatenate([values, *sides])
    low, high = np.nanmin(near), np.nanmax(near)
    shown = np.clip(start, low - 3 * (high - low), high + 3 * (high - low))
    title = _title(result, response, ", its envelope" * (len(x) < len(response["places"])))
    across = across._replace(is_count=not response["along"])
    return Picture(title, across, Axis.around([near, shown]), traces)
