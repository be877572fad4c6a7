"""The front end for named quantities."""

import io
import json
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

from penaltydfo.driver.by_hand import Exchange
from penaltydfo.driver.solve import run_showing
from penaltydfo.driver.verify import Wanted, verify
from penaltydfo.options import Options
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings, given, positive_count
from penaltydfo.problem.simulation import Design
from penaltydfo.problem.studies.statement import Statement, make_study, with_simulation
from penaltydfo.problem.studies.told_run import told_run
from penaltydfo.readers.data import read_data
from penaltydfo.readers.table import ToldRun, runs_in
from penaltydfo.report.render.counter import RunCounter
from penaltydfo.result import Result
from penaltydfo.support.notices import Notices
from penaltydfo.verification import Verification

Tolerance = float | Literal["auto"]
Errors = float | str | Mapping[str, float | str]


class Study:
    """A simulation's named variables, and what is wanted of its named outputs.

    Args:
        variables: for each name, a mapping with any of "start", "min", "max", "unit", "scale" and
            "log", and for a discrete one "step" or "values", which may name a series such as
            "E24"; or a number, for a constant. With a "tolerance", the limits hold wherever it
            lies within that. "choices" are names, or a mapping from names to their properties.
        formulas: for each name, arithmetic on variables, outputs and other formulas. No run breaks
            an inequality on one that needs no output.
        minimize, maximize: the name of the quantity to improve. Two names in all ask for the
            curve between them.
        fit: in their place: for each measured column, a mapping with "model", a name or a formula,
            and perhaps "error", "along" and a "range" of that.
        absolute_errors: trusts each "error", where the standard errors are otherwise scaled by χ².
        data: a CSV file's path, a DataFrame or a mapping. Its columns are arrays in formulas.
        limits: for each quantity with a limit, a mapping with "min", "max" or both, or with
            "equals" and perhaps "tolerance"; and perhaps "unit", and the "cases" that it is for.
        cases: lists of a parameter's values, of which every combination is a case; and mappings,
            each a named case with its parameters.
        over_cases, over_tolerances: which objective counts. By default it is that of the worst
            case, at the nominal values.
        min_yield: a share such as "99%". Only that many of the parts must then meet the limits.
            A variable's "distribution" is "normal", with its tolerance at three deviations, or
            "uniform".
        journal: a file that records every run. They still serve after a change of the objective,
            a limit, a bound or the start.
        units: of other outputs, such as the objective, for the report.
        noise: for the objective and each quantity with a limit, a bound on its error: a number, or
            a share such as "3%".
        tol, gap_tol, feasibility_tol, max_evals, starts: as for `minimize`, and also for `ask`.
    """

    def __init__(
        self,
        variables: Mapping[str, Mapping[str, Any] | float],
        *,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
        limits: Mapping[str, Mapping[str, Any]] | None = None,
        journal: str | os.PathLike[str] | None = None,
        units: Mapping[str, str] | None = None,
        tol: Tolerance = "auto",
        feasibility_tol: float | None = None,
        max_evals: int | None = None,
        starts: int = 1,
        gap_tol: float | str | None = None,
        formulas: Mapping[str, str] | None = None,
        noise: Errors | None = None,
        data: Any = None,
        fit: Mapping[str, Mapping[str, Any]] | None = None,
        cases: Mapping[str, Any] | None = None,
        over_cases: Literal["worst", "mean"] | None = None,
        over_tolerances: Literal["nominal", "worst"] | None = None,
        min_yield: float | str | None = None,
        absolute_errors: bool = False,
    ) -> None:
        self._problem = make_study(Statement.among(locals()), read_data)
        self._stated = Settings(
            tol=tol, feasibility_tol=feasibility_tol, max_evals=max_evals, starts=starts,
            gap_tol=gap_tol, journal=journal,
        )  # fmt: skip
        if path := self._stated.journal:
            self._stated = replace(self._stated, journal=path.absolute())
        self._use(b"")
        self._solved: Result | None = None
        self._before_solve: bytes | None = None  # the memory then, while nothing is told since

    def solve(
        self,
        simulate: Callable[..., Mapping[str, Any] | None],
        args: Any = (),
        *,
        tol: Tolerance | None = None,
        feasibility_tol: float | None = None,
        max_evals: int | None = None,
        starts: int | None = None,
        gap_tol: float | str | None = None,
        penalty: str = "l1",
        preset: str = "default",
        noise: Errors | None = None,
        on_error: str = "raise",
        journal: str | os.PathLike[str] | None = None,
        accept_changes: bool = False,
        workers: int | Executor = 1,
        batch_size: int | None = None,
        callback: Callable[..., Any] | None = None,
        progress: bool = False,
        options: Options | None = None,
    ) -> Result:
        """Run `simulate`, a function or an `ExternalProgram`, until there is a verdict.

        It gets a design by name, and returns its outputs by name. The keywords are those of
        `minimize`, and `noise` goes over the study's own.
        """
        problem = with_simulation(self._problem, simulate, noise, args)
        settings = replace(self._stated, **given(locals()))
        if self._stated.journal:
            self._solved = run_showing(problem, settings, progress, None, self._stated)
        else:
            self._solved = self._solve_from_memory(problem, settings, progress)
        return self._solved

    def verify(
        self,
        simulate: Callable[..., Mapping[str, Any] | None],
        args: Any = (),
        *,
        changes: Mapping[str, Any] | None = None,
        corners: bool = False,
        samples: int = 0,
        seed: int = 0,
        on_error: str = "raise",
        workers: int | Executor = 1,
        batch_size: int | None = None,
        progress: bool = False,
    ) -> Verification:
        """Run the result's design in every case, and say whether it meets its limits.

        `changes` gives variables or constants other values first. `corners` adds every corner of
        the tolerances, and `samples` random parts. The search and its verdict stay as they are.
        """
        settings = replace(self._stated, **given(locals()))
        if (result := self.result) is None:
            raise ValueError("the study has no design to verify yet: solve it first")
        problem = with_simulation(self._problem, simulate, None, args)
        wanted = Wanted({} if changes is None else changes, corners, samples, seed)
        with RunCounter(progress) as counter:
            notices = Notices(counter.say) if progress else Notices()
            return verify(problem, result, wanted, settings, notices, counter)

    def ask(self, count: int | None = None) -> list[Design]:
        """The designs that are owed, each with its case's parameters, or none at a verdict.

        `count` says how many can be run at once. Fewer may be of use.
        """
        count = None if count is None else positive_count(count, "count")
        if self._solved is not None and self._solved.reason not in ("stopped", "budget"):
            return []
        self._solved = None
        return [self._problem.of_runs.design(x) for x in self._exchange.ask(count)]

    def tell(self, design: Mapping[str, Any], outputs: Mapping[str, Any] | None) -> None:
        """Record a run, asked for or not, with the design as it was run. None means it failed."""
        self._tell([told_run(self._problem, design, outputs)])

    def tell_table(self, table: Any) -> None:
        """Record the rows of a CSV file or a DataFrame, with a column for each name."""
        self._tell(runs_in(table, self._problem), is_table=True)

    @property
    def result(self) -> Result | None:
        """The result so far, or None until a run has worked."""
        return self._exchange.result() if self._solved is None else self._solved

    def _hold_constant(self, constants: Mapping[str, Any]) -> None:
        """Runs that were told under other values of these are refused."""
        texts = {name: json.dumps(value, default=str) for name, value in constants.items()}
        self._problem = replace(self._problem, constants=texts)
        self._use(self._memory.getvalue())

    def _tell(self, runs: list[ToldRun], is_table: bool = False) -> None:
        if self._exchange.tell(runs, is_table):
            self._solved = self._before_solve = None

    def _use(self, record: bytes) -> None:
        self._memory = io.BytesIO(record)
        self._exchange = Exchange(self._problem, self._stated, self._stated.journal or self._memory)

    def _solve_from_memory(self, problem: Problem, settings: Settings, progress: bool) -> Result:
        """Solves in a row are independent. A run that is told joins the last one's runs."""
        if self._before_solve is None:
            self._before_solve = self._memory.getvalue()
        self._use(self._before_solve)
        if path := settings.journal:
            if self._before_solve:
                Exchange(self._problem, self._stated, path).tell(self._exchange.runs())
        else:  # the simulation may be another one now
            settings = replace(settings, accept_changes=True)
        result = run_showing(problem, settings, progress, self._memory, self._stated)
        self._use(path.read_bytes() if path else self._memory.getvalue())
        return result
