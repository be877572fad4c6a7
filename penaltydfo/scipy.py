"""penaltydfo as a method of `scipy.optimize.minimize`."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from penaltydfo.api import minimize
from penaltydfo.options import Options, resolve
from penaltydfo.problem.constraints import as_list
from penaltydfo.problem.settings import DEFAULT_TOLERANCE, MEANINGS, positive_count, positive_number
from penaltydfo.problem.variables.variables import read_variables
from penaltydfo.result import STATUS, Result
from penaltydfo.support.arrays import Array
from penaltydfo.support.signatures import signature_of

_TRANSLATED = {"tol", "feasibility_tol", "options", "callback"}
_OUR_OWN = (*MEANINGS.keys() - _TRANSLATED, "x_scale", "noise", "progress", "names", "integrality")
_COPIED = (
    "x", "fun", "success", "status", "message", "reason", "nfev", "nit", "maxcv", "stationarity",
    "gap", "jac",
)  # fmt: skip
_AS_GOOD_AS_ZERO = 1e-12  # no equality can be promised beyond rounding


class _ShortResult(OptimizeResult):  # type: ignore[misc]
    def __repr__(self) -> str:
        return repr(OptimizeResult(self, report="print(result.report) for the full report"))


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method=` to `scipy.optimize.minimize`. docs/frameworks.md maps the options.

    The result has `multipliers` as SLSQP lays them out, and the full `Result` as `report`.
    """
    for name, derivative in (("jac", jac), ("hess", hess), ("hessp", hessp)):
        if callable(derivative):
            warnings.warn(f"penaltydfo does not use {name}", RuntimeWarning, stacklevel=3)
    options = {name: value for name, value in options.items() if value is not None}
    keywords = {name: options.pop(name) for name in _OUR_OWN if name in options}
    if "maxfev" in options:
        keywords["max_evals"] = positive_count(options.pop("maxfev"), "maxfev")
    limits = [
        _tolerance(options.pop(name), name)
        for name in ("catol", "feasibility_tol")
        if name in options
    ]
    keywords["feasibility_tol"] = min(limits, default=None)
    tol: Any = options.pop("tol", DEFAULT_TOLERANCE) or "auto"
    allowed = DEFAULT_TOLERANCE if tol == "auto" else positive_number(tol, "tol")
    watcher = _Watcher(callback, options, min(limits, default=allowed))
    if keywords.get("workers") == -1:
        keywords["workers"] = os.cpu_count() or 1
    bounds, constraints = _bounds(bounds), list(map(_constraint, as_list(constraints)))
    display = options.pop("disp", False)
    keywords |= _radii(options, keywords, x0)
    if options:
        message = f"penaltydfo ignores the options {', '.join(options)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)

    report = minimize(
        fun, x0, args, bounds=bounds, constraints=constraints, tol=tol, callback=watcher, **keywords
    )
    if watcher.ending and report.reason == "stopped":
        report.update(watcher.ending)
    if display:
        print(report)
    fields = {name: report[name] for name in _COPIED}
    return _ShortResult(fields, multipliers=_slsqp_multipliers(report), report=report)


# shgo looks its method up by this, and "_custom" is SciPy's own name for a callable one.
scipy_method.lower = "_custom".lower  # type: ignore[attr-defined]


def _tolerance(value: Any, label: str) -> float:
    return _AS_GOOD_AS_ZERO if value == 0 else positive_number(value, label)


def _bounds(bounds: Any) -> Any:
    """NaN means none, and an array of one entry is a number. `minimize` names what is wrong."""

    def side(limit: Any) -> Any:
        limit = np.ravel(limit)[0] if np.size(limit) == 1 else limit
        return None if isinstance(limit, float) and np.isnan(limit) else limit

    try:
        if isinstance(bounds, Bounds):
            bounds = zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)
        return [(side(low), side(high)) for low, high in bounds] or None
    except (TypeError, ValueError):
        return bounds


def _constraint(constraint: Any) -> Any:
    if not isinstance(constraint, Mapping):
        return constraint
    return {key: constraint[key] for key in ("type", "fun", "args") if key in constraint}


def _radii(options: dict[str, Any], keywords: dict[str, Any], x0: Any) -> dict[str, Any]:
    """SciPy's radii are in the user's units, and ours in scaled ones."""
    first, last = (
        [positive_number(options.pop(name), name) for name in names if name in options]
        for names in (("rhobeg", "initial_tr_radius"), ("rhoend", "final_tr_radius"))
    )
    preset = resolve(keywords.get("preset", "default"), None)
    found: dict[str, Any] = {}
    scale = read_variables(x0, None, keywords.get("x_scale"), None).scale
    initial = preset.initial_radius
    if first and "x_scale" in keywords:
        initial = first[0] / scale.max()
    elif first:
        found["x_scale"] = scale = np.array([first[0] / initial])
    smallest = last[0] / np.nan_to_num(scale, nan=1.0).max() if last else preset.min_radius
    return found | {"options": Options(initial_radius=initial, min_radius=min(smallest, initial))}


class _Watcher:
    """The user's callback in either of SciPy's signatures, and the limits that act like one."""

    def __init__(
        self, callback: Callable[..., Any] | None, options: dict[str, Any], tol: float
    ) -> None:
        self._callback, self._tol = callback, tol
        self._iterations = options.pop("maxiter", np.inf)
        self._target = max(options.pop("f_target", -np.inf), options.pop("target", -np.inf))
        self.ending: dict[str, Any] = {}
        try:
            parameters = dict(signature_of(callback).parameters) if callback else {}
        except ValueError:  # a built-in without a signature
            parameters = {}
        self._wants_result = set(parameters) == {"intermediate_result"}
        positional = [
            each for each in parameters.values() if each.kind <= each.POSITIONAL_OR_KEYWORD
        ]
        self._wants_both = sum(each.default is each.empty for each in positional) == 2

    def __call__(self, state: OptimizeResult) -> bool:
        if self._callback and self._wants_result:
            self._callback(intermediate_result=state)
        elif self._callback and self._wants_both:  # trust-constr's, which may return True
            if self._callback(
                state.x, OptimizeResult(state, constr_violation=state.maxcv, niter=state.nit)
            ):
                return True
        elif self._callback:
            self._callback(state.x)
        if state.fun <= self._target and state.maxcv <= self._tol:
            self.ending = {"message": "Stopped at f_target; the point is not certified."}
        elif state.nit >= self._iterations:
            message = f"The limit of {self._iterations} iterations came before a verdict."
            self.ending = {"reason": "budget", "status": STATUS["budget"], "message": message}
        return bool(self.ending)


def _slsqp_multipliers(report: Result) -> Array:
    """Equalities, then inequalities, for L = f − λᵀc with each inequality written as c ≥ 0.

    SciPy splits a constraint that has both kinds, and puts its inequalities after all others.
    """
    equalities = [row for row in report.constraints if row["kind"] == "eq"]
    mixed = {row["source"] for row in equalities}
    inequalities = [row for row in report.constraints if row["kind"] != "eq"]
    inequalities.sort(key=lambda row: row["source"] in mixed)
    signed = [-row["multiplier"] for row in equalities] + [
        row["multiplier"] for row in inequalities
    ]
    return np.array(signed, dtype=float)
