"""The front end for named quantities."""

import io
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

from penaltydfo.options import Options
from penaltydfo.problem.designs import Design, NamedBox, design_of
from penaltydfo.problem.problem import positive_count
from penaltydfo.problem.study_input import make_study, told_run, with_simulation
from penaltydfo.readers.table import runs_in
from penaltydfo.result import Result
from penaltydfo.run.driver import run_showing
from penaltydfo.run.exchange import Exchange
from penaltydfo.run.settings import make_request

Tolerance = float | Literal["auto"]


class Study:
    """A simulation's named variables, and what is wanted of its named outputs.

    Args:
        variables: for each name, a mapping with any of "start", "min", "max", "unit" and "scale".
        minimize, maximize: the name of the output to improve. Give one of the two.
        limits: for each output with a limit, a mapping with "min", "max" or both, or with
            "equals" and perhaps "tolerance"; and perhaps "unit".
        journal: a file that records every run. They still serve after a change of the objective,
            a limit, a bound or the start.
        units: of other outputs, such as the objective, for the report.
        tol, feasibility_tol, max_evals, starts: as for `minimize`. They hold for `ask` too.
    """

    def __init__(
        self,
        variables: Mapping[str, Mapping[str, Any]],
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        limits: Mapping[str, Mapping[str, Any]] | None = None,
        journal: str | os.PathLike[str] | None = None,
        units: Mapping[str, str] | None = None,
        tol: Tolerance = "auto",
        feasibility_tol: float | None = None,
        max_evals: int | None = None,
        starts: int = 1,
    ) -> None:
        self._problem = make_study(variables, minimize, maximize, limits, units)
        assert isinstance(self._problem.box, NamedBox)
        self._shapes = self._problem.box.shapes
        self._defaults: dict[str, Any] = {
            "tol": tol, "feasibility_tol": feasibility_tol, "max_evals": max_evals,
            "starts": starts,
        }  # fmt: skip
        request = make_request(self._problem, journal=journal, **self._defaults)
        self._defaults["journal"] = path = request.journal and Path(request.journal).absolute()
        self._memory = io.BytesIO()
        self._exchange = Exchange(self._problem, request, path or self._memory)
        self._solved: Result | None = None

    def solve(
        self,
        simulate: Callable[..., Mapping[str, Any] | None],
        args: Any = (),
        *,
        tol: Tolerance | None = None,
        feasibility_tol: float | None = None,
        max_evals: int | None = None,
        starts: int | None = None,
        penalty: str = "l1",
        preset: str = "default",
        noise: float | Mapping[str, float] | None = None,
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
        `minimize`, and a mapping for `noise` has the outputs' names.
        """
        problem = with_simulation(self._problem, simulate, noise, args)
        given: dict[str, Any] = {
            "tol": tol,
            "feasibility_tol": feasibility_tol,
            "max_evals": max_evals,
            "starts": starts,
            "journal": journal,
        }
        request = make_request(
            problem, penalty=penalty, preset=preset, options=options, on_error=on_error,
            accept_changes=accept_changes, workers=workers, batch_size=batch_size,
            callback=callback, **self._defaults | {k: v for k, v in given.items() if v is not None},
        )  # fmt: skip
        told = self._memory.getvalue()
        self._solved = run_showing(problem, request, progress, io.BytesIO(told) if told else None)
        return self._solved

    def ask(self, count: int | None = None) -> list[Design]:
        """The designs that are owed, or none once there is a verdict.

        `count` says how many can be run at once. Fewer may be of use.
        """
        count = None if count is None else positive_count(count, "count")
        if self._solved is not None and self._solved.reason not in ("stopped", "budget"):
            return []
        self._solved = None
        return [design_of(x, self._shapes) for x in self._exchange.ask(count)]

    def tell(self, design: Mapping[str, Any], outputs: Mapping[str, Any] | None) -> None:
        """Record a run, asked for or not, with the design as it was run. None means it failed."""
        if self._exchange.tell([told_run(self._problem, design, outputs)]):
            self._solved = None

    def tell_table(self, table: Any) -> None:
        """Record the rows of a CSV file or a DataFrame, with a column for each name."""
        if self._exchange.tell(runs_in(table, self._problem)):
            self._solved = None

    @property
    def result(self) -> Result | None:
        """The result so far, or None until a run has worked."""
        return self._exchange.result() if self._solved is None else self._solved
