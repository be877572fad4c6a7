"""Constraints in our form and in SciPy's, as limits on named outputs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from penaltydfo.errors import EvaluationFailed
from penaltydfo.problem.simulation import GROUPS, Source
from penaltydfo.problem.variables.variables import read_limits, real_array, spread
from penaltydfo.support.arrays import EPSILON, Array
from penaltydfo.support.signatures import signature_of

_GROUP_LIMITS = {"eq": (0.0, 0.0), "le": (-np.inf, 0.0), "ge": (0.0, np.inf)}


@dataclass(frozen=True)
class Limit:
    """lower ≤ output ≤ upper, for each entry of an output."""

    output: str
    lower: Array
    upper: Array
    label: str  # where the user stated it
    title: str = ""  # of its entries, if that is not the output's name
    is_optional: bool = False  # whether the output may be absent
    is_bare: bool = False  # whether a lone entry goes without an index
    is_term: bool = False  # its entries are terms of h, and have no limits
    source: Source | None = None  # None if the main function returns it
    is_known: bool = False  # without a run
    cheap: Callable[[Array], Any] | None = None  # gives it from x, if no formula does
    matrix: Array | None = None  # if that function is linear
    is_unrelaxable: Any = False  # for each entry: whether no point may cross it
    cases: tuple[str, ...] = ()  # in which it holds, if not in all
    aim: str = ""  # the key of an objective, if it limits the quantity as that

    @property
    def key(self) -> str:
        """Of its quantity among a design's."""
        return self.aim or self.output

    def value_at(self, x: Array) -> Array:
        assert self.cheap
        try:
            return real_array(self.cheap(x.copy()), f"the value of {self.label}").ravel()
        except EvaluationFailed:
            return np.array([np.nan])


TERMS = Limit("terms", np.zeros(1), np.zeros(1), "terms", is_term=True)


def named_limit(name: str, lower: Array, upper: Array, is_known: bool) -> Limit:
    label = f"limits[{name!r}]"
    return Limit(name, lower, upper, label, is_known=is_known, is_unrelaxable=is_known)


def listed_limit(label: str, lower: Array, upper: Array, **rest: Any) -> Limit:
    """One of SciPy's `constraints`."""
    return Limit(label, lower, upper, label, is_optional=True, is_bare=True, **rest)


def group_limit(group: str, output: str, source: Source | None = None) -> Limit:
    lower, upper = np.array(_GROUP_LIMITS[group])[:, None]
    return Limit(output, lower, upper, output, group, is_optional=True, source=source)


def read_constraints(
    functions: Mapping[str, Any], constraints: Any, args: tuple[Any, ...], n: int
) -> list[Limit]:
    """In the order in which their multipliers are reported."""
    found = [group_limit(group, group) for group in GROUPS]
    for group, function in functions.items():
        if function is None:
            continue
        if not callable(function):
            raise TypeError(
                f"{group} must be one function of x, not {type(function).__name__}; "
                "for several constraints, let it return a list"
            )
        source = Source(f"{group}()", function, args if _takes(function, args) else ())
        found.append(group_limit(group, source.output, source))
    for index, constraint in enumerate(as_list(constraints)):
        found.append(_read_scipy(constraint, f"constraints[{index}]", n))
    return found


def check_start(limits: list[Limit], x0: Array) -> None:
    """SciPy refuses one beyond a linear constraint that has keep_feasible."""
    for each in limits:
        if each.matrix is None or not np.any(each.is_unrelaxable):
            continue
        rounding = 8 * EPSILON * np.abs(each.matrix) @ np.abs(x0)
        for sign, side in ((-1, each.lower), (1, each.upper)):
            side = spread(side, len(each.matrix), f"a limit of {each.label}", "rows")
            if (each.is_unrelaxable & (sign * (each.matrix @ x0 - side) > rounding)).any():
                raise ValueError(f"x0 must satisfy {each.label}, since it has keep_feasible=True")


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    single = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
    return [constraints] if single else list(constraints)


def _takes(function: Callable[..., Any], args: tuple[Any, ...]) -> bool:
    try:
        signature_of(function).bind(None, *args)
    except TypeError:
        return False
    except ValueError:  # a built-in without a signature
        pass
    return True


def _read_scipy(constraint: Any, label: str, n: int) -> Limit:
    if isinstance(constraint, Mapping):
        return _read_dictionary(constraint, label)
    if not isinstance(constraint, LinearConstraint | NonlinearConstraint):
        raise TypeError(
            f"{label} must be a dict, a LinearConstraint or a NonlinearConstraint, not "
            f"{type(constraint).__name__}; pass a plain function as eq, le or ge"
        )
    lower = read_limits(constraint.lb, -np.inf, f"the limits of {label}")
    upper = read_limits(constraint.ub, np.inf, f"the limits of {label}")
    if 1 not in (lower.size, upper.size) and lower.size != upper.size:
        raise ValueError(f"{label} has {lower.size} lower limits but {upper.size} upper ones")
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ValueError(f"{label} has a lower limit above its upper limit")
    is_unrelaxable = np.asarray(constraint.keep_feasible, bool) & (lower != upper)
    known = {"is_known": True, "is_unrelaxable": is_unrelaxable}
    if isinstance(constraint, NonlinearConstraint):
        source = _source(label, constraint.fun, ())
        if is_unrelaxable.any():
            return listed_limit(label, lower, upper, cheap=source.function, **known)
        return listed_limit(label, lower, upper, source=source)
    given = constraint.A.toarray() if issparse(constraint.A) else constraint.A
    matrix = np.atleast_2d(real_array(given, f"the matrix of {label}"))
    if matrix.shape[1] != n:
        raise ValueError(f"{label} has {matrix.shape[1]} columns, but there are {n} variables")
    if not np.isfinite(matrix).all():
        raise ValueError(f"the matrix of {label} must be finite")
    return listed_limit(label, lower, upper, cheap=matrix.__matmul__, matrix=matrix, **known)


def _read_dictionary(constraint: Mapping[str, Any], label: str) -> Limit:
    if unknown := set(constraint) - {"type", "fun", "jac", "args"}:
        raise ValueError(
            f"{label} has the key {unknown.pop()!r}; the keys are 'type', 'fun', 'args' and 'jac'"
        )
    kind = constraint.get("type")
    if str(kind).lower() not in ("eq", "ineq"):
        raise ValueError(f"the 'type' of {label} must be 'eq' or 'ineq', not {kind!r}")
    args = constraint.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list | np.ndarray) else (args,)
    group = "eq" if str(kind).lower() == "eq" else "ge"
    lower, upper = np.array(_GROUP_LIMITS[group])[:, None]
    return listed_limit(label, lower, upper, source=_source(label, constraint.get("fun"), args))


def _source(label: str, function: Any, args: tuple[Any, ...]) -> Source:
    if not callable(function):
        raise TypeError(f"the 'fun' of {label} must be a function, not {function!r}")
    return Source(label, function, args)
