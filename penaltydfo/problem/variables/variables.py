"""The start, bounds, scales and names of the variables."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from penaltydfo.problem.variables.catalogue import Catalogue, Catalogues
from penaltydfo.support.arrays import Array, Mask

NO_BOUND = 1e30  # Fortran codes write this for "none"


@dataclass(frozen=True)
class Variables:
    x0: Array  # within the bounds
    lower: Array
    upper: Array
    scale: Array  # NaN where it is to be chosen
    names: list[str]
    start_was_outside: bool
    start_broke: tuple[str, ...] = ()  # the known limits that x0 was moved to meet
    catalogues: Catalogues = field(default_factory=Catalogues)
    in_logs: frozenset[int] = frozenset()  # those that move by factors
    labels: Mapping[int, Sequence[str]] = field(default_factory=dict)  # of those that take a name

    @property
    def free(self) -> Mask:
        """Those that a search can move."""
        free = self.lower < self.upper
        free[list(self.labels)] = False
        return free

    @property
    def is_fixed(self) -> Mask:
        return self.lower == self.upper

    @property
    def names_in_logs(self) -> list[str]:
        return sorted(self.names[i] for i in self.in_logs)

    def chosen(self, x: Array) -> tuple[float, ...]:
        """The places of a design's names."""
        return tuple(x[list(self.labels)].tolist())

    def part(self, first: int, end: int) -> "Variables":
        def moved(by_place: Mapping[int, Any]) -> dict[int, Any]:
            return {i - first: each for i, each in by_place.items() if first <= i < end}

        arrays = ("x0", "lower", "upper", "scale", "names")
        return replace(
            self, **{key: getattr(self, key)[first:end] for key in arrays},
            catalogues=Catalogues(moved(self.catalogues)), labels=moved(self.labels),
            in_logs=frozenset(moved(dict.fromkeys(self.in_logs))),
        )  # fmt: skip

    def followed_by(self, others: "Variables") -> "Variables":
        """Those do not move by factors."""

        def joined(own: Mapping[int, Any], theirs: Mapping[int, Any]) -> dict[int, Any]:
            return {**own, **{i + len(self.x0): each for i, each in theirs.items()}}

        x0, lower, upper, scale = (
            np.append(getattr(self, key), getattr(others, key))
            for key in ("x0", "lower", "upper", "scale")
        )
        return replace(
            self, x0=x0, lower=lower, upper=upper, scale=scale, names=self.names + others.names,
            catalogues=Catalogues(joined(self.catalogues, others.catalogues)),
            labels=joined(self.labels, others.labels),
        )  # fmt: skip

    @property
    def continuous(self) -> Mask:
        """Of the free ones."""
        return self.free & ~self.catalogues.mask(len(self.x0))

    @property
    def discrete(self) -> Mask:
        """Of the free ones."""
        return self.free & ~self.continuous

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def contains(self, x: Array) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all()) and self.catalogues.have(x)

    def with_catalogues(self, catalogues: Catalogues) -> "Variables":
        """The bounds move onto their ends, and the start to their nearest values."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for index, each in catalogues.items():
            if each.first > each.last:
                raise ValueError(f"no value that {self.names[index]} may take is within its bounds")
            lower[index], upper[index] = each.at(each.first), each.at(each.last)
        x0 = catalogues.snap(self.x0)
        return replace(self, x0=x0, lower=lower, upper=upper, catalogues=catalogues)

    def with_integrality(self, integrality: Any) -> "Variables":
        if integrality is None:
            return self
        flags = spread(real_array(integrality, "integrality"), len(self.x0), "integrality")
        if not np.isin(flags, (0, 1)).all():
            raise ValueError(
                f"integrality must be true or false for each variable, not {integrality!r:.60}"
            )
        return self.with_catalogues(Catalogues({
            int(i): Catalogue.of_steps(0.0, 1.0, self.lower[i], self.upper[i])
            for i in np.flatnonzero(flags)
        }))  # fmt: skip


def read_variables(x0: Any, bounds: Any, x_scale: Any, names: Any) -> Variables:
    start = np.atleast_1d(real_array(x0, "x0"))
    if not start.size or start.size != max(start.shape):
        raise ValueError(f"x0 must be a vector of at least one number, not of shape {start.shape}")
    start = start.ravel()
    if not np.isfinite(start).all():
        bad = int(np.argmin(np.isfinite(start)))
        raise ValueError(f"x0 must be finite, but x0[{bad}] is {start[bad]}")
    labels = _read_names(names, len(start))
    lower, upper = _read_bounds(bounds, labels)
    inside = np.clip(start, lower, upper)
    scale = _read_scale(x_scale, len(start))
    return Variables(inside, lower, upper, scale, labels, bool((inside != start).any()))


def real_array(value: Any, label: str) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (
            array.dtype.kind == "O" and all(hasattr(item, "__float__") for item in array.flat)
        ):
            return array.astype(float)
    except OverflowError:
        raise ValueError(f"{label} is too large for a number: {reprlib.repr(value)}") from None
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{label} must be real numbers, not {reprlib.repr(value)}")


def read_limits(limits: Any, missing: float, label: str) -> Array:
    """Lower or upper limits, in which None and ±1e30 mean that there is none."""
    given = np.asarray(limits, dtype=object).ravel()
    array = real_array([missing if limit is None else limit for limit in given], label).ravel()
    if np.isnan(array).any():
        raise ValueError(f"{label} must not be NaN; write None or inf for no limit")
    return np.where(np.abs(array) >= NO_BOUND, np.copysign(np.inf, array), array)


def spread(values: Array, count: int, label: str, counted: str = "variables") -> Array:
    if values.size not in (1, count):
        raise ValueError(f"{label} has {values.size} entries, but there are {count} {counted}")
    return np.broadcast_to(values.ravel(), count).copy()


def _read_bounds(bounds: Any, names: list[str]) -> tuple[Array, Array]:
    n = len(names)
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    if isinstance(bounds, Bounds):
        low, high = bounds.lb, bounds.ub
    else:
        try:
            if isinstance(bounds, str | Mapping):
                raise TypeError
            low, high = zip(*bounds, strict=True)
        except (TypeError, ValueError):
            raise ValueError(
                "bounds must be a scipy.optimize.Bounds or one (lower, upper) pair for each of "
                f"the {n} variables, not {reprlib.repr(bounds)}"
            ) from None
    lower = spread(read_limits(low, -np.inf, "bounds"), n, "bounds")
    upper = spread(read_limits(high, np.inf, "bounds"), n, "bounds")
    for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"the bounds of {names[i]} leave no room: lower {lower[i]:g}, upper {upper[i]:g}"
        )
    return lower, upper


def _read_scale(x_scale: Any, n: int) -> Array:
    if x_scale is None:
        return np.full(n, np.nan)
    scale = spread(real_array(x_scale, "x_scale"), n, "x_scale")
    if not (np.isfinite(scale) & (scale > 0)).all():
        raise ValueError(f"x_scale must be positive and finite, not {reprlib.repr(x_scale)}")
    return scale


def _read_names(names: Any, n: int) -> list[str]:
    if names is None:
        return [f"x[{i}]" for i in range(n)]
    ordered = isinstance(names, Iterable) and not isinstance(names, str | set)
    labels = list(names) if ordered else [None]
    if not all(isinstance(label, str) for label in labels):
        raise TypeError(f"names must be a list of strings, not {reprlib.repr(names)}")
    if len(labels) != n:
        raise ValueError(f"names has {len(labels)} entries, but there are {n} variables")
    if len(set(labels)) < n:
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"names has {repeated!r} more than once")
    return [str(label) for label in labels]
