"""What the report of a verification says."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import betaincinv

from penaltydfo.report.content.limits import RELATIONS, margin_text
from penaltydfo.report.content.section import Line, Section, number, summary, unit_of, with_unit
from penaltydfo.support.text import array_of, plural


def headline(check: OptimizeResult) -> str:
    if check.parts == 1:
        return "Passed: the design meets every limit" if check.passed else "Failed: " + (
            "a run of the design fails" if check.failed_runs else "the design breaks a limit"
        )  # fmt: skip
    if check.min_yield > 0:
        return _of_yield(check)
    if check.passed:
        return f"Passed: all {check.parts} parts meet every limit"
    return f"Failed: {check.failures} of {check.parts} parts break a limit or do not run"


def _of_yield(check: OptimizeResult) -> str:
    if not check.nominal_holds:
        return "Failed: the nominal part breaks a limit or does not run"
    if not check.samples:
        return "Passed: the nominal part meets every limit. It takes samples to check the yield"
    lost = f"{check.failed_samples} of {check.samples} samples fail"
    wanted = f"a yield of {100 * check.min_yield:.10g}%"
    if check.passed:
        return f"Passed: {lost}, which does not refute {wanted}"
    return f"Failed: {lost}, which refutes {wanted}"


def sections(check: OptimizeResult) -> Iterator[Section]:
    changed = set(map(array_of, check.changes))
    rows = [
        Line([name, _shown(value), unit_of(name, check.units), "set" * (name in changed)])
        for name, value in check.design.items()
    ]
    aims = (with_unit(f"{n} {number(v)}", n, check.units) for n, v in check.objectives.items())
    title = ": ".join(filter(None, ("Design", ", ".join(aims))))
    yield Section(
        title, ("variable", "value", "unit", ""), rows, numeric=(1,)
    ).without_blank_columns()
    if check.constraints:
        yield _limits(check)
    if check.warnings:
        yield Section("Warnings", notes=check.warnings)
    yield Section("Runs", notes=list(_runs(check)))


def _shown(value: object) -> str:
    return value if isinstance(value, str) else summary(value)


def _limits(check: OptimizeResult) -> Section:
    header = ("limit", "worst", "unit", "must be", "margin", "fail", "where")
    section = Section("Limits", header, numeric=(1, 4, 5))
    for row in check.constraints:
        left, limit = margin_text(check, row), row["limit"]
        cells = [
            row["name"], number(row["value"]), unit_of(row["name"], check.units),
            f"{RELATIONS[row['kind']]} {number(limit)}", left, str(row["failures"] or ""),
            "; ".join(filter(None, (row["case"], row["corner"]))),
        ]  # fmt: skip
        section.rows.append(Line(cells, row["violated"], "bad" * row["violated"]))
    return section.without_blank_columns()


def _runs(check: OptimizeResult) -> Iterator[str]:
    yield plural(check.runs, "run") + f" ({check.replayed} from the journal)" * bool(check.replayed)
    if check.min_yield > 0 and check.samples:
        least = 1 - betaincinv(check.failed_samples + 1, check.samples - check.failed_samples, 0.95)
        yield f"The samples show a yield above {number(100 * np.nan_to_num(least), 4)}%, at 95%."
    if check.not_run:
        yield f"Not made, since they break a known limit: {check.not_run}"
    if check.failed_runs:
        yield f"Parts with a run that fails: {check.failed_runs}. First: {check.first_failure}"
