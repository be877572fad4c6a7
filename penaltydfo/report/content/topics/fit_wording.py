"""What a report says of a fit."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content import figures
from penaltydfo.report.content.pictures.picture import Axis, Gallery, Picture, Trace
from penaltydfo.report.content.section import Line, Section, number, takes_shares, titled, unit_of
from penaltydfo.support.text import listing, plural

_STRONG = 0.9  # a correlation
_MOST_CURVES = 12


def points(result: OptimizeResult) -> int:
    return sum(len(each["measured"]) for each in result.fit)


def freedom(result: OptimizeResult) -> int:
    is_fitted = (result.lower < result.upper) & ~np.isin(result.names, list(result.choices))
    return points(result) - int(is_fitted.sum())


def undetermined(names: list[str]) -> str:
    if len(names) == 1:
        return f"The data do not determine {names[0]}: it hardly changes the model. Fix its value."
    return (
        f"The data cannot tell {listing(names)} apart: other values fit as well if they change "
        "together. Fix one of them, or measure something that depends on it alone."
    )


def implausible(for_each: float) -> str:
    opening = (
        f"chi2 is {number(for_each, 3)} for each degree of freedom, where about 1 is expected."
    )
    if for_each > 1:
        return (
            f"{opening} The model does not describe the data, or the stated errors are too small."
        )
    return f"{opening} The stated errors are too large, or the data are not independent."


def pattern(curve: dict[str, Any]) -> str:
    case, along = f" in {curve['case']}" * bool(curve["case"]), curve["along"] or "the rows"
    return (
        f"The residuals of {curve['name']}{case} show a pattern along {along}. The model lacks "
        "something, and the standard errors are too small."
    )


def parameters(result: OptimizeResult) -> Section:
    header = ("variable", "value", "error", "", "unit", "start", "lower", "upper", "note")
    title = "Fit" if result.success else "Best fit found"
    title += f": chi2 {figures.objective(result)}{figures.against_the_start(result)}"
    section = Section(
        title, header, numeric=(1, 2, 3, 5, 6, 7), notes=[_quality(result)], spare=("start", "")
    )
    start = figures.at_the_start(result)
    for i, name in enumerate(result.names):
        if name in result.choices:
            cells = [name, result.design[name], "", "", "", figures.first_name(result, name)]
            section.rows.append(Line(cells + [""] * (len(header) - len(cells))))
            continue
        x, lower, upper = result.x[i], result.lower[i], result.upper[i]
        error, is_free = result.standard_errors.get(name, math.nan), lower < upper
        value, spread = figures.variable(result, i, x), ""
        if 0 < error < math.inf:
            value, spread = _digits(x, error), f"+/- {error:.2g}"
        side = "lower" if x == lower else "upper" if x == upper else ""
        note = f"on its {side} bound" if side else "not determined" * (error == math.inf)
        share = _share(x, error) * (not side and takes_shares(result, name))
        cells = [
            name, number(x) if side else value, spread, share,
            unit_of(name, result.units), number(start["x"][i]) if start and is_free else "",
            *(number(b) if math.isfinite(b) and is_free else "" for b in (lower, upper)),
            note if is_free else "fixed",
        ]  # fmt: skip
        section.rows.append(Line(cells, bool(note), "active" * bool(note and is_free)))
    section.notes += _caveats(result, any(row.cells[-1].startswith("on") for row in section.rows))
    return section.without_blank_columns()


def correlations(result: OptimizeResult) -> Section:
    pairs = combinations(range(len(result.correlation)), 2)
    strong = [(i, j) for i, j in pairs if abs(result.correlation[i, j]) >= _STRONG]
    rows = [
        Line([result.names[i], result.names[j], _correlation(value)], abs(value))
        for value, i, j in sorted(
            ((result.correlation[i, j], i, j) for i, j in strong), key=lambda e: -abs(e[0])
        )
    ]
    notes = ["The data fix a combination of each pair better than either one."]
    header = ("variable", "with", "correlation")
    return Section("Strong correlations", header, rows, notes, numeric=(2,), most=8)


def gallery(result: OptimizeResult) -> Gallery:
    pictures = []
    for curve in result.fit[:_MOST_CURVES]:
        name, order = curve["name"], np.argsort(curve["places"], kind="stable")
        x, measured, model = (curve[key][order] for key in ("places", "measured", "model"))
        across = Axis.around([x], titled(result, curve["along"] or "row"))
        start = curve["start"][order] if len(curve["start"]) else np.nan * x
        # Several series in one column, or an axis that is only a label, give no curve to join.
        style = "line" if (np.diff(x) > 0).all() else "dots"
        places, values = curve["outside"]["places"], curve["outside"]["measured"]
        band = np.r_[curve["low"][order], curve["high"][order][::-1]]
        has_band = style == "line" and bool(np.isfinite(band).all())
        traces = [
            Trace("dots other", places, values, "outside the range" * len(places[:1])),
            *[Trace("line band", np.r_[x, x[::-1]], band, "95% band")] * has_band,
            Trace(f"{style} start", x, start, "start" * len(curve["start"][:1])),
            Trace("dots measured", x, measured, "measured"), Trace(style, x, model, "fit"),
        ]  # fmt: skip
        wide = Axis.around([x, places], across.title)
        up = Axis.around([measured, model, values])
        case, misfit = f", {curve['case']}" * bool(curve["case"]), model - measured
        misfit /= curve["error"][order]
        pictures += [
            Picture(titled(result, name) + case, wide, up, traces),
            Picture(
                f"Residuals of {name}{case}: (fit - measured) / error", across,
                Axis.around([misfit, -misfit]), [Trace("dots", x, misfit)], {"0": 0.0},
            ),
        ]  # fmt: skip
    note = "Residuals with a pattern mean that the model lacks something. Its errors are then too "
    return Gallery("The measurements and the fit", note + "small.", pictures)


def _quality(result: OptimizeResult) -> str:
    count = plural(points(result), "point")
    is_absolute = result.settings.get("absolute_errors")
    basis = "rest on the stated ones" if is_absolute else "are scaled by that"
    if (left := freedom(result)) <= 0 and is_absolute:
        return f"With only {count}, nothing checks the model. The standard errors {basis}."
    if left <= 0:
        return (
            f"With only {count}, no degree of freedom is left to estimate errors from. If the "
            "stated ones can be trusted, set absolute_errors."
        )
    return (
        f"chi2 is {number(result.fun / left, 3)} for each of {plural(left, 'degree')} of freedom "
        f"({count}). The standard errors {basis}."
    )


def _caveats(result: OptimizeResult, is_on_a_bound: bool) -> list[str]:
    if all(map(math.isnan, result.standard_errors.values())):
        return ["The runs so far do not give the errors."]
    is_held = is_on_a_bound or any(row["active"] for row in result.constraints)
    return ["The errors take no account of the bounds and limits that hold the fit."] * is_held


def _digits(value: float, error: float) -> str:
    """Down to the error's second digit."""
    last = math.floor(math.log10(error)) - 1
    if not -7 < last < 5:
        digits = math.floor(math.log10(max(abs(value), error))) - last
        return f"{value:.{min(digits, 15)}e}"
    return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"


def _share(value: float, error: float) -> str:
    is_telling = 0 < error < 10 * abs(value)
    return f"{number(100 * error / abs(value), 2)}%" if is_telling else ""


def _correlation(value: float) -> str:
    return f"{value:+.4f}" if abs(value) > 0.995 else f"{value:+.2f}"
