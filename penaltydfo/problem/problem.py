"""The validated problem."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from penaltydfo.problem.aim import Aim
from penaltydfo.problem.black_box import GROUPS, BlackBox
from penaltydfo.problem.constraints import Limit, read_constraints, unrelaxable
from penaltydfo.problem.layout import Layout
from penaltydfo.problem.number_format import Grid
from penaltydfo.problem.variables import Variables, read_variables, real_array, spread
from penaltydfo.readers.model_source import ModelSource
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of

MAX_VARIABLES = 1000
MAX_JACOBIAN = 5_000_000  # variables times outputs
OUTER_NAMES = ("max", "l1", "l2", "linf", "l1+", "l2+", "linf+")


@dataclass(frozen=True)
class Problem:
    box: BlackBox
    variables: Variables
    limits: list[Limit]
    h: Any  # None for a constrained problem
    noise: dict[str, Array]  # by kind of output, or by a study's output
    model: ModelSource | None = None  # if it came from a model file
    aim: Aim | None = None  # if it is a study
    file: str = ""  # the name of its model file or study file
    grid: Grid = Grid({})  # the values of x that a program's input can hold

    @property
    def h_name(self) -> str | None:
        return self.h if self.h is None or isinstance(self.h, str) else type(self.h).__name__

    @property
    def is_maximised(self) -> bool:
        return bool(self.aim and self.aim.is_maximised)

    @property
    def title(self) -> str:
        function = self.box.function
        return self.file or str(getattr(function, "__name__", type(function).__name__))

    def noise_levels(self, layout: Layout) -> Array:
        """Of the objective and each term."""
        kinds = np.array(["objective", *(row.kind for row in layout.rows)])
        levels = np.zeros(len(kinds))
        modelled = np.arange(len(kinds)) < len(kinds) - len(layout.known_jacobian)
        if self.aim:
            return self._noise_by_name(self.aim, layout)
        for kind, given in self.noise.items():
            chosen = (kinds == kind.removesuffix("s")) & modelled
            levels[chosen] = spread(given, int(chosen.sum()), f"noise[{kind!r}]", "such outputs")
        return levels

    def _noise_by_name(self, aim: Aim, layout: Layout) -> Array:
        names = [aim.objective, *(row.name for row in layout.rows)]
        noise = {name: float(level.max()) for name, level in self.noise.items()}
        return np.array([noise.get(name, noise.get(array_of(name), 0.0)) for name in names])


def make_problem(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    eq: Any = None,
    le: Any = None,
    ge: Any = None,
    constraints: Any = (),
    h: Any = None,
    bounds: Any = None,
    x_scale: Any = None,
    names: Any = None,
    noise: Any = None,
) -> Problem:
    if not callable(fun):
        raise TypeError(f"the objective must be a function of x, not {type(fun).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    variables = read_variables(x0, bounds, x_scale, names)
    check_size(int(variables.free.sum()), 1)
    limits = read_constraints({"eq": eq, "le": le, "ge": ge}, constraints, args, len(variables.x0))
    if h is not None:
        check_outer(h)
        if len(limits) > len(GROUPS):
            raise ValueError("a composite problem (one with h) takes bounds but no constraints")
    unrelaxable(limits, variables.x0)  # refuses a start beyond them
    sources = tuple(each.source for each in limits if each.source)
    box = BlackBox(fun, args, sources, composite=h is not None)
    kinds = ("objective", "terms") if box.composite else ("objective", *GROUPS)
    return Problem(box, variables, limits, h, read_noise(noise, kinds))


def check_size(variables: int, outputs: int) -> None:
    if variables > MAX_VARIABLES:
        raise ValueError(
            f"the problem has {variables} free variables, and the limit is {MAX_VARIABLES}"
        )
    if variables * outputs > MAX_JACOBIAN:
        raise ValueError(
            f"the problem has {variables} variables and {outputs} outputs, and the limit on "
            f"their product is {MAX_JACOBIAN:,}"
        )


def check_outer(h: Any) -> None:
    wanted = f"one of {', '.join(OUTER_NAMES)}, or an object with value(z) and subgradient(z)"
    if isinstance(h, str):
        if h not in OUTER_NAMES:
            raise ValueError(f"h must be {wanted}, not {h!r}")
    elif not all(callable(getattr(h, name, None)) for name in ("value", "subgradient")):
        raise TypeError(
            f"h, the outer function of a composite problem, must be {wanted}, not {h!r}"
        )


def positive_number(value: Any, label: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{label} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{label} must be positive and finite, not {value!r}")
    return float(value)


def positive_count(value: Any, label: str) -> int:
    if not positive_number(value, label).is_integer():
        raise ValueError(f"{label} must be a whole number, not {value!r}")
    return int(value)


def read_noise(noise: Any, kinds: tuple[str, ...]) -> dict[str, Array]:
    if noise is None:
        return {}
    if not isinstance(noise, Mapping):
        if real_array(noise, "noise").size != 1:
            raise ValueError(f"noise must be one number, or a mapping with keys among {kinds}")
        noise = dict.fromkeys(kinds, noise)
    levels = {kind: real_array(level, "noise") for kind, level in noise.items()}
    for kind, level in levels.items():
        if kind not in kinds:
            raise ValueError(f"noise has the key {kind!r}, but the keys must be among {kinds}")
        if not (np.isfinite(level) & (level >= 0)).all():
            raise ValueError(f"noise must be finite and not negative, not {noise[kind]!r}")
    return levels
