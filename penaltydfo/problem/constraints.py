"""Constraints in our form and in SciPy's, as limits on the outputs of each source."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from penaltydfo.problem.black_box import GROUPS, Source
from penaltydfo.problem.variables import read_limits, real_array, spread
from penaltydfo.support.arrays import EPSILON, Array

_GROUP_LIMITS = {"eq": (0.0, 0.0), "le": (-np.inf, 0.0), "ge": (0.0, np.inf)}


@dataclass(frozen=True)
class Limit:
    """lower ≤ outputs ≤ upper, for the outputs of one source."""

    label: str
    lower: Array
    upper: Array
    source: Source | None = None  # None if the objective's function returns them
    matrix: Array | None = None  # of a linear constraint, which costs no evaluation
    is_unrelaxable: Any = False  # for each of its rows: whether no point may cross it


def read_constraints(
    functions: Mapping[str, Any], constraints: Any, args: tuple[Any, ...], n: int
) -> list[Limit]:
    """In the order in which their multipliers are reported."""
    found = [group_limits(group, group) for group in GROUPS]
    for group, function in functions.items():
        if function is None:
            continue
        if not callable(function):
            raise TypeError(
                f"{group} must be one function of x, not {type(function).__name__}; "
                "for several constraints, let it return a list"
            )
        source = Source(f"{group}()", function, args if _takes(function, args) else ())
        found.append(group_limits(group, source.label, source))
    for index, constraint in enumerate(as_list(constraints)):
        found.append(_read_scipy(constraint, f"constraints[{index}]", n))
    return found


def unrelaxable(limits: list[Limit], x0: Array) -> tuple[Array, Array]:
    """A and b of the inequalities Ax ≤ b that have keep_feasible."""
    normals, offsets = [np.zeros((0, len(x0)))], [np.zeros(0)]
    for each in limits:
        if each.matrix is None or not np.any(each.is_unrelaxable):
            continue
        for sign, side in ((-1, each.lower), (1, each.upper)):
            side = spread(side, len(each.matrix), f"a limit of {each.label}", "rows")
            kept = each.is_unrelaxable & np.isfinite(side)
            normals.append(rows := sign * each.matrix[kept])
            offsets.append(sign * side[kept])
            if (rows @ x0 - offsets[-1] > 8 * EPSILON * np.abs(rows) @ np.abs(x0)).any():
                raise ValueError(f"x0 must satisfy {each.label}, since it has keep_feasible=True")
    return np.vstack(normals), np.concatenate(offsets)


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    single = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
    return [constraints] if single else list(constraints)


def group_limits(group: str, label: str, source: Source | None = None) -> Limit:
    lower, upper = _GROUP_LIMITS[group]
    return Limit(label, np.array([lower]), np.array([upper]), source)


def _takes(function: Callable[..., Any], args: tuple[Any, ...]) -> bool:
    try:
        inspect.signature(function).bind(None, *args)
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
    if isinstance(constraint, NonlinearConstraint):
        if is_unrelaxable.any():
            raise ValueError(
                f"{label} has keep_feasible=True, which needs a LinearConstraint. Remove it, and "
                "raise penaltydfo.EvaluationFailed where your function cannot be evaluated"
            )
        return Limit(label, lower, upper, _source(label, constraint.fun, ()))
    given = constraint.A.toarray() if issparse(constraint.A) else constraint.A
    matrix = np.atleast_2d(real_array(given, f"the matrix of {label}"))
    if matrix.shape[1] != n:
        raise ValueError(f"{label} has {matrix.shape[1]} columns, but there are {n} variables")
    if not np.isfinite(matrix).all():
        raise ValueError(f"the matrix of {label} must be finite")
    return Limit(label, lower, upper, matrix=matrix, is_unrelaxable=is_unrelaxable)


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
    return group_limits(group, label, _source(label, constraint.get("fun"), args))


def _source(label: str, function: Any, args: tuple[Any, ...]) -> Source:
    if not callable(function):
        raise TypeError(f"the 'fun' of {label} must be a function, not {function!r}")
    return Source(label, function, args)
