"""Where each limit stands over the runs of a verification, and which parts fail."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from penaltydfo.journal.journal import key_of
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.outputs import Outputs, fault_in, find
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.studies.parts import Part
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.variables.variables import spread
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array

_CHANCE = 0.05


class _Reading(NamedTuple):
    """The worst entry of one side of a limit, in one run."""

    excess: float
    kind: str
    name: str
    limit: float
    value: float


class Standings:
    """It keeps no run's outputs, and does not depend on the order in which they come."""

    def __init__(
        self, problem: Problem, parts: Sequence[Part], solved: Result, settings: Settings
    ) -> None:
        self._problem, self._parts, self._solved, self._settings = problem, parts, solved, settings
        self._owners: dict[bytes, list[int]] = defaultdict(list)  # a format may make parts alike
        for number, part in enumerate(parts):
            for x in part.runs:
                self._owners[key_of(x)].append(number)
        self._worst: dict[tuple[str, str], tuple[float, int, bytes, _Reading]] = {}
        self._broken: dict[tuple[str, str], set[int]] = defaultdict(set)
        self._causes: dict[int, str] = {}  # of the parts with a run that has failed
        self._aims: dict[str, list[float]] = defaultdict(list)  # of the nominal part
        self._not_run = 0

    def allowed_runs(self) -> list[Array]:
        """One that breaks a known inequality is not made, and its part fails."""
        points = [np.frombuffer(key).copy() for key in self._owners]
        allowed = [x for x in points if not self._note(x, {}, self._known(x))]
        self._not_run = len(points) - len(allowed)
        return allowed

    def add(self, x: Array, answer: Answer) -> bool:
        """Whether it fails."""
        study = self._problem.of_runs.at(x)
        if failure := study.judged(x, answer).failure:
            self._fail(x, str(failure))
            return True
        if self._owners[key_of(x)][0] == 0:
            found = study.quantities(x, answer.outputs, study.wanted).named
            for name, _ in study.aims:
                self._aims[name].append(float(np.ravel(np.asarray(find(found, name)))[0]))
        return self._note(x, answer.outputs, study.limits)

    def fields(self) -> dict[str, Any]:
        failing = set(self._causes).union(*self._broken.values())
        first = min(self._causes, default=None)
        return self._of_yield(failing) | {
             "parts": len(self._parts), "failures": len(failing),
            "constraints": list(self._rows()), "objectives": dict(self._objectives()),
            "failed_runs": len(self._causes), "not_run": self._not_run,
            "first_failure": "" if first is None else self._causes[first],
        }  # fmt: skip

    def _of_yield(self, failing: set[int]) -> dict[str, Any]:
        """With min_yield the samples may fail, unless so many do that chance cannot explain it."""
        problem, samples = self._problem, sum(each.is_sample for each in self._parts)
        wanted = problem.conditions.min_yield if isinstance(problem, WorstCase) else None
        lost = sum(self._parts[each].is_sample for each in failing)
        is_refuted = bool(wanted and lost and bdtrc(lost - 1, samples, 1 - wanted) < _CHANCE)
        return {
            "passed": 0 not in failing and not is_refuted if wanted else not failing,
            "min_yield": wanted or np.nan, "samples": samples, "failed_samples": lost,
            "nominal_holds": 0 not in failing,
        }  # fmt: skip

    def _known(self, x: Array) -> list[Limit]:
        study, outputs = self._problem.of_runs.at(x), self._solved.outputs
        limits = (
            each for each in study.limits if each.is_known and (each.lower < each.upper).all()
        )
        return [each for each in limits if not study.is_hidden(each.output, outputs)]

    def _note(self, x: Array, outputs: Outputs, limits: Sequence[Limit]) -> bool:
        study, owners, fails = self._problem.of_runs.at(x), self._owners[key_of(x)], False
        found = study.quantities(x, outputs, [each.output for each in limits])
        for limit in limits:
            if fault_in(found.named, limit.output):
                self._fail(x, study.why_unusable(limit.output, found))
                return True
            for reading in _readings(limit, np.asarray(find(found.named, limit.output))):
                key, entry = (limit.label, reading.kind), (reading.excess, -owners[0], key_of(x))
                self._worst[key] = max(self._worst.get(key, (*entry, reading)), (*entry, reading))
                if reading.excess > self._allowed(limit, reading):
                    self._broken[key].update(owners)
                    fails = True
        return fails

    def _allowed(self, limit: Limit, reading: _Reading) -> float:
        """As for the search, whose design may miss a limit by its tolerance."""
        solved, settings = self._solved, self._settings
        if settings.feasibility_tol:
            return settings.feasibility_tol
        own = settings.tolerance * min(abs(reading.limit) or 1.0, 1.0)
        if reading.kind == "eq":
            return float(np.fmax(own, solved.feasibility_tol))
        rows = (row for row in solved.constraints if row["source"] == limit.label)
        misses = ((row["value"] - row["limit"]) * {"ge": -1}.get(row["kind"], 1) for row in rows)
        return max([own, *(each for each in misses if each <= settings.tolerance)])

    def _fail(self, x: Array, cause: str) -> None:
        case = self._problem.of_runs.at(x).case
        for number in self._owners[key_of(x)]:
            where = ", ".join(filter(None, (case, self._parts[number].name)))
            text = cause + f" ({where})" * bool(where)
            self._causes[number] = min(self._causes.get(number, text), text)

    def _rows(self) -> Iterator[dict[str, Any]]:
        order = [each.label for each in self._problem.limits]
        for key in sorted(self._worst, key=lambda each: (order.index(each[0]), each[1])):
            _, number, run, reading = self._worst[key]
            x, broken = np.frombuffer(run).copy(), len(self._broken.get(key, ()))
            yield {
                "name": reading.name, "kind": reading.kind, "limit": reading.limit,
                "value": reading.value, "violated": bool(broken), "failures": broken,
                "case": self._problem.of_runs.at(x).case, "corner": self._parts[-number].name,
                "design": self._problem.of_runs.design(x),
            }  # fmt: skip

    def _objectives(self) -> Iterator[tuple[str, float]]:
        """Of the nominal part, over the cases as the study says."""
        problem = self._problem
        way = problem.conditions.over_cases if isinstance(problem, WorstCase) else "worst"
        for name, sign in problem.aims:
            if len(values := np.sort(self._aims[name])) == len(self._parts[0].runs):
                ways = {"mean": values.mean(), "sum": values.sum()}
                yield name, float(ways.get(way, sign * (sign * values).max()))


def _readings(limit: Limit, block: Array) -> Iterator[_Reading]:
    values, what = block.ravel(), f"a limit of {limit.label}"
    lower, upper = (
        spread(each, len(values), what, "outputs") for each in (limit.lower, limit.upper)
    )
    is_exact = lower == upper
    for kind, side, excess, counts in (
        ("eq", lower, np.abs(values - lower), is_exact),
        ("ge", lower, lower - values, ~is_exact & np.isfinite(lower)),
        ("le", upper, values - upper, ~is_exact & np.isfinite(upper)),
    ):
        if counts.any():
            entry = int(np.where(counts, excess, -np.inf).argmax())
            name = f"{limit.output}[{entry}]" if block.shape else limit.output
            yield _Reading(
                float(excess[entry]), kind, name, float(side[entry]), float(values[entry])
            )
