"""The validated problem: a simulation, and what is wanted of its named outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from penaltydfo.problem.answer import Answer, Failure
from penaltydfo.problem.constraints import TERMS, Limit, read_constraints, unrelaxable
from penaltydfo.problem.number_format import Grid
from penaltydfo.problem.outputs import Outputs, fault_in, find
from penaltydfo.problem.simulation import (
    GROUPS,
    ArraySimulation,
    Design,
    NamedSimulation,
    Shapes,
    Simulation,
    design_of,
)
from penaltydfo.problem.variables import Variables, read_variables, real_array
from penaltydfo.support.arrays import Array

MAX_VARIABLES = 1000
MAX_JACOBIAN = 5_000_000  # variables times outputs
OUTER_NAMES = ("max", "l1", "l2", "linf", "l1+", "l2+", "linf+")
_COMPOSITE = ("objective", "terms")


@dataclass(frozen=True)
class Problem:
    simulation: Simulation
    variables: Variables
    limits: list[Limit]
    objective: str = "objective"
    sign: float = 1.0  # −1 if it is maximised
    h: Any = None  # None for a constrained problem
    noise: dict[str, Array] = field(default_factory=dict)  # by `noise_key`
    units: dict[str, str] = field(default_factory=dict)  # of variables and outputs
    constants: dict[str, str] = field(default_factory=dict)  # under which told runs are made
    file: str = ""  # the name of its model file or study file
    grid: Grid = Grid({})  # the values of x that a program's input can hold

    @property
    def is_study(self) -> bool:
        """Whether the outputs are the user's own quantities, which outlive a change of limits."""
        return isinstance(self.simulation, NamedSimulation)

    @property
    def h_name(self) -> str | None:
        return self.h if self.h is None or isinstance(self.h, str) else type(self.h).__name__

    @property
    def sense(self) -> str:
        return "maximize" if self.sign < 0 else "minimize"

    @property
    def title(self) -> str:
        function = self.simulation.function
        return self.file or str(getattr(function, "__name__", type(function).__name__))

    @property
    def shapes(self) -> Shapes:
        return getattr(self.simulation, "shapes", None) or dict.fromkeys(self.variables.names, ())

    @property
    def needed(self) -> list[str]:
        """The outputs without which a run is of no use."""
        limited = (each.output for each in self.limits if not each.is_optional)
        return list(dict.fromkeys([self.objective, *limited]))

    def design(self, x: Array) -> Design:
        return design_of(x, self.shapes)

    def on(self, grid: Grid) -> "Problem":
        """With a start and bounds that lie on the grid."""
        variables = self.variables
        lower, upper = (
            np.where(variables.free, grid.inwards(bound, sign), grid.snap(bound))
            for bound, sign in ((variables.lower, 1), (variables.upper, -1))
        )
        for index in np.flatnonzero(variables.free & (lower >= upper)):
            raise ValueError(f"the format of {variables.names[index]} is too coarse for its bounds")
        x0 = np.clip(grid.snap(variables.x0), lower, upper)
        moved = replace(variables, x0=x0, lower=lower, upper=upper)
        return replace(self, grid=grid, variables=moved)

    def lacks(self, outputs: Outputs) -> list[str]:
        return [name for name in self.needed if find(outputs, name) is None]

    def judged(self, answer: Answer) -> Answer:
        """With a failure if an output that is needed cannot be used."""
        faults = (fault_in(answer.outputs, name) for name in self.needed)
        if answer.failure or not (fault := next(filter(None, faults), "")):
            return answer
        return answer._replace(
            failure=Failure(
                fault + f"; it said: {answer.said}" * bool(answer.said), folder=answer.folder
            )
        )

    def noise_key(self, limit: Limit, kind: str) -> str:
        return kind if limit.is_optional else limit.output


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
    simulation = ArraySimulation(fun, args, sources, composite=h is not None)
    if h is not None:
        return Problem(simulation, variables, [TERMS], h=h, noise=read_noise(noise, _COMPOSITE))
    return Problem(simulation, variables, limits, noise=read_noise(noise, ("objective", *GROUPS)))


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
