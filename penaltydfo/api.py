"""The Python front end."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from penaltydfo.driver.saved import read_result
from penaltydfo.driver.solve import run_showing
from penaltydfo.options import Options
from penaltydfo.problem.problem import check_outer, make_problem
from penaltydfo.problem.settings import Settings
from penaltydfo.result import Result
from penaltydfo.solver.subproblems.outer import ConvexFunction

Function = Callable[..., Any]
FilePath = str | os.PathLike[str]


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    eq: Function | None = None,
    le: Function | None = None,
    ge: Function | None = None,
    constraints: Any = (),
    bounds: Any = None,
    tol: float | Literal["auto"] = 1e-6,
    max_evals: int | None = None,
    penalty: str = "l1",
    preset: str = "default",
    x_scale: ArrayLike | None = None,
    noise: float | Mapping[str, ArrayLike] | None = None,
    on_error: str = "raise",
    journal: FilePath | None = None,
    workers: int | Executor = 1,
    callback: Function | None = None,
    progress: bool = False,
    options: Options | None = None,
    names: Sequence[str] | None = None,
    accept_changes: bool = False,
    batch_size: int | None = None,
    feasibility_tol: float | None = None,
    starts: int = 1,
    gap_tol: float | str | None = None,
    integrality: ArrayLike | None = None,
) -> Result:
    """Find a local minimum of a black box under constraints, without derivatives.

    Args:
        fun: `fun(x, *args)` returns the objective, or a mapping with the keys "objective" and,
            optionally, "eq", "le" and "ge".
        x0: the start. It need not be feasible.
        args: further arguments of `fun`, and of `eq`, `le` and `ge` if they take them.
        eq, le, ge: functions whose values must be = 0, ≤ 0 and ≥ 0. Each returns a number, a
            sequence, or a mapping from names to numbers.
        constraints, bounds: as for `scipy.optimize.minimize`. No evaluation leaves the bounds.
        tol: the tolerance of the certificate. "auto" is 1e-6 where that can be certified, and
            otherwise as accurate as noise, rounding or a kink allows, with a measured `gap`.
        max_evals: the budget; by default 200 (n + 1).
        penalty: the penalty's norm, "l1" or "linf".
        preset: "default", or "paper" for the method as published.
        x_scale: the size of a large change in each variable; by default it is estimated.
        noise: a bound on the outputs' absolute error, or a mapping of such bounds with the keys
            of `fun`; by default it is measured when it shows.
        on_error: "raise" lets an exception from `fun` through, with the best point so far in its
            `partial_result`; "skip" counts it as a failed point.
        journal: a file that records each evaluation, and from which a later call resumes.
        workers: a number of local processes, or an executor.
        callback: called in each iteration with an `OptimizeResult` of the current point. It
            stops the run by returning True or raising `StopIteration`.
        progress: whether to show progress on standard error.
        options: constants of the algorithm.
        names: the variables' names, for reports.
        accept_changes: whether to use a journal although the problem has changed.
        batch_size: how many points to give an executor at once; by default its size.
        feasibility_tol: the violation allowed, apart from `tol`.
        starts: the most local searches to run within the budget; see the result's `optima`.
        gap_tol: good enough: stop once a measured `gap` is within this. It is a number in the
            objective's units, or a share of its size such as "1%".
        integrality: for each variable, whether it takes only whole numbers.

    Returns:
        The result. `success` is true only for a certified KKT point or, with "auto" or
        `gap_tol`, a near-optimal one.
    """
    problem = make_problem(
        fun, x0, args, eq=eq, le=le, ge=ge, constraints=constraints, bounds=bounds,
        x_scale=x_scale, names=names, noise=noise, integrality=integrality,
    )  # fmt: skip
    settings = Settings(
        tol=tol, max_evals=max_evals, penalty=penalty, preset=preset, options=options,
        on_error=on_error, journal=journal, accept_changes=accept_changes, workers=workers,
        batch_size=batch_size, callback=callback, feasibility_tol=feasibility_tol, starts=starts,
        gap_tol=gap_tol,
    )  # fmt: skip
    return run_showing(problem, settings, progress)


def minimize_composite(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    h: str | ConvexFunction,
    bounds: Any = None,
    tol: float | Literal["auto"] = 1e-6,
    max_evals: int | None = None,
    preset: str = "default",
    x_scale: ArrayLike | None = None,
    noise: float | Mapping[str, ArrayLike] | None = None,
    on_error: str = "raise",
    journal: FilePath | None = None,
    workers: int | Executor = 1,
    callback: Function | None = None,
    progress: bool = False,
    options: Options | None = None,
    names: Sequence[str] | None = None,
    accept_changes: bool = False,
    batch_size: int | None = None,
    starts: int = 1,
    gap_tol: float | str | None = None,
) -> Result:
    """Find a local minimum of f(x) + h(c(x)), for smooth black boxes f and c and a convex h.

    Args:
        fun: `fun(x, *args)` returns the terms c, or `{"objective": f, "terms": c}`.
        h: "max", a norm ("l1", "l2", "linf"), the norm of the positive part ("l1+", "l2+",
            "linf+"), or an object with the methods `value(z)` and `subgradient(z)`.

    The other arguments are those of `minimize`.

    Returns:
        The result. `success` is true only for a certified critical point or, with "auto" or
        `gap_tol`, a near-optimal one.
    """
    check_outer(h)
    problem = make_problem(
        fun, x0, args, h=h, bounds=bounds, x_scale=x_scale, names=names, noise=noise
    )
    settings = Settings(
        tol=tol, max_evals=max_evals, preset=preset, options=options, on_error=on_error,
        journal=journal, accept_changes=accept_changes, workers=workers, batch_size=batch_size,
        callback=callback, starts=starts, gap_tol=gap_tol,
    )  # fmt: skip
    return run_showing(problem, settings, progress)


def load_report(path: FilePath) -> Result:
    """Read a report written by `Result.save` or `--output`, or the result in a journal."""
    return read_result(Path(path))
