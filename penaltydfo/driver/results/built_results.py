"""What a result says of tolerances and yields. A real run stands wherever there is one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from penaltydfo.jobs.built.model.summary import Summary, Worst, Yield
from penaltydfo.jobs.scenarios.marks import Marks
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.rows import Row
from penaltydfo.report.content.topics.effect_wording import one_percent
from penaltydfo.result import Result
from penaltydfo.support.arrays import TINY, Array
from penaltydfo.support.text import array_of

_AS_BAD = 0.03  # of what the tolerances do: a run this close to the model's worst is the worst
_POINT = 0.01  # of yield


def add(result: Result, problem: WorstCase, summary: Summary, tables: Sequence[Marks]) -> None:
    real = _RealRuns(summary, tables)
    result.tolerances = [
        _tolerance(result, problem, summary.rows[each.mark], each, real)
        for each in summary.worst
        if each.uses.any()
    ]
    if not problem.conditions.min_yield:
        for case, row in enumerate(result.cases):
            row["nearest"] = list(_nearest(summary, case, real)) or row["nearest"]
    if summary.of_yield:
        _add_yield(result, problem, summary.rows, summary.of_yield)


def effects_of(result: Result, problem: WorstCase, summary: Summary) -> dict[str, dict[str, float]]:
    """Of 1% more of each variable, on each quantity's worst part."""
    found: dict[str, dict[str, float]] = {}
    by_room = sorted(summary.worst, key=lambda each: -_share(summary.rows[each.mark], each.height))
    aims_first = sorted(by_room, key=lambda each: not summary.rows[each.mark].stated.aim)
    for index in np.flatnonzero(problem.variables.free):
        own = found[result.names[index]] = {}
        rise = one_percent(result.x, result.scale)[index]
        for each in aims_first:
            row = summary.rows[each.mark]
            change = row.value_at(rise * each.slopes[index]) - row.limit
            for name in (array_of(row.name), row.name):
                own.setdefault(name, change)
    return found


class _RealRuns:
    def __init__(self, summary: Summary, tables: Sequence[Marks]) -> None:
        self._rows, self._places = (
            summary.rows,
            dict[Any, tuple[Mapping[Scenario, Array], list[int]]](),
        )
        self._none: tuple[Mapping[Scenario, Array], list[int]] = {}, []
        for marks in tables:
            for place, row in enumerate(marks.yardstick.rows):
                self._places.setdefault(_key(row), (marks, []))[1].append(place)

    def worst(self, mark: int, case: int, only_nominal: bool = False) -> tuple[Scenario, float]:
        marks, places = self._places.get(_key(self._rows[mark]), self._none)
        own = (e for e in marks if e.case == case and not (only_nominal and e.offsets))
        found = [(each, float(marks[each][places].max())) for each in own]
        return max(found, key=lambda each: each[1], default=(Scenario(case), -np.inf))

    def or_estimate(self, mark: int, part: Scenario, height: float) -> tuple[Scenario, float, bool]:
        (scenario, worst), nominal = (
            self.worst(mark, part.case),
            self.worst(mark, part.case, True)[1],
        )
        marks = self._places.get(_key(self._rows[mark]), self._none)[0]
        is_run = part in marks or worst >= height - _AS_BAD * max(height - nominal, 0.0) > -np.inf
        return (
            (scenario, worst, False) if is_run and worst > -np.inf else (part, float(height), True)
        )


def _key(row: Row) -> tuple[str, str, str]:
    return row.stated.key, row.name, row.kind


def _share(row: Row, height: float) -> float:
    return height / (abs(row.limit) or 1.0)


def _tolerance(
    result: Result, problem: WorstCase, row: Row, worst: Worst, real: _RealRuns
) -> dict[str, Any]:
    names = list(problem.conditions.tolerances)
    part, height, is_estimate = real.or_estimate(worst.mark, worst.scenario, worst.height)
    nominal = real.worst(worst.mark, part.case, only_nominal=True)[1]
    built = problem.run_at(result.x, part)[problem.toleranced]
    return {
        "name": row.name, "kind": row.kind, "limit": np.nan if row.stated.aim else row.limit,
        "case": problem.conditions.cases[part.case].name,
        "nominal": row.value_at(nominal if nominal > -np.inf else worst.nominal),
        "value": row.value_at(height), "estimate": is_estimate,
        "corner": dict(zip(names, built.tolist(), strict=True)),
        "uses": dict(zip(names, worst.uses.tolist(), strict=True)),
        "inside": [n for n, each in zip(names, part.offsets, strict=False) if 0 < abs(each) < 1],
    }  # fmt: skip


def _nearest(summary: Summary, case: int, real: _RealRuns) -> Iterator[dict[str, Any]]:
    """For each limited quantity, its row with the least margin in this case."""
    own = [(mark, *each) for (mark, c), each in summary.by_case.items() if c == case]
    own.sort(key=lambda each: _share(summary.rows[each[0]], each[2]))
    limited = {summary.rows[e[0]].stated.key: e for e in own if not summary.rows[e[0]].stated.aim}
    for mark, part, height in sorted(limited.values()):
        row, (_, height, is_estimate) = summary.rows[mark], real.or_estimate(mark, part, height)
        yield {
            "name": row.name, "kind": row.kind, "limit": row.limit, "value": row.value_at(height),
            "estimate": is_estimate,
        }  # fmt: skip


def _add_yield(result: Result, problem: WorstCase, rows: list[Row], found: Yield) -> None:
    conditions = problem.conditions
    result.settings["min_yield"] = conditions.min_yield
    result.update(predicted_yield=found.predicted, yield_interval=found.interval)
    for mark, case, share, edges, shares in found.losses:
        row, order = rows[mark], -1 if rows[mark].kind == "ge" else 1
        result.losses.append({
            "name": row.name, "kind": row.kind, "limit": row.limit, "share": share,
            "case": conditions.cases[case].name,
            "edges": np.array(list(map(row.value_at, edges)))[::order], "shares": shares[::order],
        })  # fmt: skip
    result.spreads = [
        {
            "name": name,
            "distribution": "uniform" if name in conditions.uniform else "normal",
            "if_halved": loss,
        }
        for name, loss in zip(conditions.tolerances, found.if_halved.tolist(), strict=True)
    ]
    shifts = {(rows[m].name, rows[m].kind): found.shifts[m] for m in np.flatnonzero(found.shifts)}
    prices = [e["multiplier"] * shifts.get((e["name"], e["kind"]), 0.0) for e in result.constraints]
    result.yield_price = _POINT * sum(prices) if result.gap >= 0 else np.nan
    if result.reason == "infeasible_stationary":
        result.conflict = [
            array_of(e["name"])
            for e in result.losses
            if e["share"] > 0.1 * (1 - found.predicted) + TINY
        ]
        result.conflict = list(
            dict.fromkeys(result.conflict or [e["name"] for e in result.constraints if e["active"]])
        )
