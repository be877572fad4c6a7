"""What a report says of cases and tolerances."""

import math
from typing import Any

from scipy.optimize import OptimizeResult

from penaltydfo.report.content import limits
from penaltydfo.report.content.section import Line, Section, amount, number
from penaltydfo.support.text import array_of, listing

_MOST_COLUMNS, _MOST_CASES, _MOST_SHARES = 8, 30, 4
_HELD = 1e-3  # of a limit: a smaller margin is marked


def checked(
    cases: int, run: int, tolerances: int, is_proven: bool, has_yield: bool, failed: list[str]
) -> str:
    """`cases` is zero if the study has none."""
    found = []
    if cases:
        every = {1: "its one case", 2: "both cases"}.get(cases, f"all {cases} cases")
        some = f"It has results in only {run} of {cases} cases, and may break limits in the others."
        found.append(f"It was run in {every}." if run == cases else some)
    if failed:
        found.append(f"Its run fails in: {'; '.join(failed[:3])}{'; and more' * bool(failed[3:])}.")
    if has_yield:
        return " ".join(found)
    if tolerances and is_proven:
        found.append(
            "Each limit's worst part was run. For the others, between the corners too, a model of "
            "the runs leaves no doubt."
        )
    elif tolerances:
        found.append("It has not been shown to hold throughout the tolerances.")
    return " ".join(found)


def lapses(parts: list[str]) -> list[str]:
    return [
        f"The run of this design failed for: {'; '.join(parts[:3])}{'; and more' * bool(parts[3:])}"
        ". Runs on both sides worked, and the model stands in for it."
    ] * bool(parts)


def margins(result: OptimizeResult) -> Section:
    """A column for each limited quantity; an array has the margin of its worst entry."""
    least: dict[str, float] = {}
    for row in (row for case in result.cases for row in case["nearest"]):
        least[array_of(row["name"])] = min(least.get(array_of(row["name"]), math.inf), _share(row))
    names = [name for name in least if name in sorted(least, key=least.__getitem__)[:_MOST_COLUMNS]]
    broken = {array_of(row["name"]) for row in result.constraints if row["violated"]}
    governing = {row["case"] for row in result.constraints if row["active"]}
    section = Section(
        "The margin of each limit in each case", ("case", *names, "note"),
        numeric=range(1, len(names) + 1), most=_MOST_CASES,
    )  # fmt: skip
    for case in result.cases * bool(names):
        own = {array_of(row["name"]): row for row in case["nearest"]}
        note = "FAILS" if case["failure"] else "not run" * (not case["outputs"])
        cells = [_margin(result, own[name]) if name in own else "" for name in names]
        is_bad = case["failure"] or any(_share(own[n]) < 0 for n in own.keys() & broken)
        tone = "bad" if is_bad else "active" * (case["name"] in governing)
        urgency = 2 * bool(tone) + 1 / (1 + max(min(map(_share, own.values()), default=0), 0))
        section.rows.append(Line([case["name"], *cells, note], urgency, tone))
    if any(row.get("estimate") for case in result.cases for row in case["nearest"]):
        section.notes.append("Each is at its own worst part. One with ~ comes from the model.")
    elif result.spreads:
        section.notes.append("They are those of the nominal part.")
    if worst := result.settings.get("worst_case"):
        section.notes.append(f"The objective is worst in: {worst}.")
    return section.without_blank_columns()


def tolerances(result: OptimizeResult) -> Section:
    header = ("limit", "nominal", "worst", "its worst part, and each tolerance's share")
    section = Section("What the tolerances use of each margin", header, numeric=(1, 2), most=12)
    for row in result.tolerances:
        is_limit, total = not math.isnan(row["limit"]), sum(row["uses"].values())
        shares = [
            f"{name} {_side(result, name, row)} {100 * use / total:.0f}%"
            for name, use in sorted(row["uses"].items(), key=lambda pair: -pair[1])
            if use > total / 200
        ]
        wanted = f" {limits.RELATIONS[row['kind']]} {number(row['limit'])}" * is_limit
        values = (
            number(row["nominal"], 5),
            "~" * row.get("estimate", False) + number(row["value"], 5),
        )
        share = _share(row) if is_limit else 0.0
        cells = [row["name"] + wanted, *values, listing(shares, _MOST_SHARES)]
        section.rows.append(Line(cells, -share, "active" * (share < _HELD)))
    return section


def _side(result: OptimizeResult, variable: str, row: dict[str, Any]) -> str:
    if variable in row["inside"]:
        return "inside"
    value = row["corner"][variable]
    nominal = dict(zip(result.names, result.x, strict=True)).get(variable, value)
    return "high" if value > nominal else "low" if value < nominal else "middle"


def _share(row: dict[str, Any]) -> float:
    return limits.margin_of(row) / (abs(row["limit"]) or 1.0)


def _margin(result: OptimizeResult, row: dict[str, Any]) -> str:
    share, sign = _share(row), "~" * row.get("estimate", False)
    if not limits.has_share(result, row):
        return sign + amount(result, row["name"], number(limits.margin_of(row), 2))
    return sign + (f"{100 * share + 0.0:.1f}%" if abs(share) >= _HELD / 2 else "0%")
