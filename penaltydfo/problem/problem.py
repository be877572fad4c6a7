"""The validated problem: a simulation, and what is wanted of its named outputs."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from penaltydfo.problem.answer import Answer, Blame, Failure
from penaltydfo.problem.constraints import TERMS, Limit, check_start, read_constraints
from penaltydfo.problem.formulas.book import Formulas
from penaltydfo.problem.formulas.kinked import Kinked
from penaltydfo.problem.formulas.squares import Squares
from penaltydfo.problem.formulas.syntax import Node
from penaltydfo.problem.formulas.zones import Zones
from penaltydfo.problem.noise import Level, read_noise
from penaltydfo.problem.outputs import Outputs, fault_in, find, missing
from penaltydfo.problem.simulation import (
    GROUPS,
    ArraySimulation,
    Design,
    Shapes,
    Simulation,
    design_of,
)
from penaltydfo.problem.variables.number_format import Grid
from penaltydfo.problem.variables.variables import Variables, read_variables
from penaltydfo.problem.vocabulary import OF_ARRAYS, Vocabulary
from penaltydfo.support.arrays import Array

MAX_VARIABLES = 1000
MAX_JACOBIAN = 5_000_000  # variables times outputs
OUTER_NAMES = ("max", "l1", "l2", "linf", "l1+", "l2+", "linf+")
_COMPOSITE = ("objective", "terms")


class Quantities(NamedTuple):
    """Of one design: its variables, outputs and formulas."""

    named: Outputs
    formulas: Mapping[str, Kinked] = {}
    faults: Mapping[str, str] = {}  # why a formula has no value


class Aim(NamedTuple):
    name: str
    sign: float  # −1 if it is maximised

    @property
    def sense(self) -> str:
        return "maximize" if self.sign < 0 else "minimize"


@dataclass(frozen=True)
class Problem:
    """As `minimize` states it. `StudyProblem` is the other kind, and overrides what differs."""

    words: ClassVar[Vocabulary] = OF_ARRAYS
    # Whether recorded runs still serve after a change of the objective, a limit or a bound.
    outlives_changes: ClassVar[bool] = False
    solves_known_equalities: ClassVar[bool] = False  # before any run, to see if they conflict
    reshaping_hint: ClassVar[str] = ""  # for an output whose length changes

    simulation: Simulation
    variables: Variables
    limits: list[Limit]
    objective: str = "objective"
    sign: float = 1.0  # −1 if it is maximised
    h: Any = None  # None for a constrained problem
    noise: dict[str, Level] = field(default_factory=dict)  # by `noise_key`
    stated_noise: dict[str, float | str] = field(default_factory=dict)  # a study's own
    units: dict[str, str] = field(default_factory=dict)  # of variables and outputs
    constants: dict[str, str] = field(default_factory=dict)  # under which told runs are made
    file: str = ""  # the name of its model file or study file
    grid: Grid = Grid({})  # the values of x that a program's input can hold
    unsplit: frozenset[str] = frozenset()  # formulas whose pieces change from run to run
    zones: Mapping[Node, Zones] = field(default_factory=dict)  # of the peaks that have some
    second: Aim | None = None  # the other objective of a trade-off
    case: str = ""  # its name, if this is one case of a study

    @property
    def h_name(self) -> str | None:
        return self.h if self.h is None or isinstance(self.h, str) else type(self.h).__name__

    @property
    def title(self) -> str:
        function = self.simulation.function
        return self.file or str(getattr(function, "__name__", type(function).__name__))

    @property
    def shapes(self) -> Shapes:
        return getattr(self.simulation, "shapes", None) or dict.fromkeys(self.variables.names, ())

    @cached_property
    def formulas(self) -> Formulas:
        return getattr(self.simulation, "formulas", Formulas())

    @property
    def aims(self) -> list[Aim]:
        return [Aim(self.objective, self.sign), *([self.second] if self.second else [])]

    def key_of_aim(self, name: str) -> str:
        """Among a design's quantities, where a limit on the same name may see another value."""
        return name

    def limit_on(self, aim: Aim, level: float) -> Limit:
        """That this objective, as it is minimised, is at most the level. Runs may cross it."""
        lower, upper = np.sort(aim.sign * np.array([level, -np.inf]))[:, None]
        is_known, key = self.formulas.is_known(aim.name), self.key_of_aim(aim.name)
        return Limit(aim.name, lower, upper, aim.sense, is_known=is_known, aim=key)

    @property
    def of_runs(self) -> "Problem":
        """As single runs answer it. It is another problem if a design takes several."""
        return self

    @cached_property
    def plain(self) -> Self:
        """For values alone: zones take time."""
        return replace(self, zones={}) if self.zones else self

    def hides_a_peak(self, name: str) -> bool:
        """Whether it has lost its pieces to a changing mesh."""
        zones = filter(None, map(self.zones.get, self.formulas.peaks_in(name)))
        return name in self.unsplit or any(not each.layers for each in zones)

    def scatter_of(self, name: str) -> float:
        """The least, as a share, if it takes a peak in zones on a changing mesh; else NaN."""
        zones = filter(None, map(self.zones.get, self.formulas.peaks_in(name)))
        shares = (each.scatter for each in zones if each.layers and each.scatter is not None)
        return max(shares, default=np.nan)

    def at(self, x: Array) -> "Problem":
        """As it applies to this run."""
        return self

    @property
    def has_cases(self) -> bool:
        return False

    @property
    def all_variables(self) -> Variables:
        """With the parameters of any cases."""
        return self.variables

    def runs_for(self, x: Array) -> list[Array]:
        """Those that judge a design."""
        return [x]

    def runs_in_each_case(self, x: Array) -> list[Array]:
        return [x]

    def joined(self, x: Array, runs: Sequence[tuple[Array, Answer]]) -> tuple[Array, Answer]:
        """The design as it was run, which may be rounded, and its answer."""
        return runs[0]

    def is_stale(self, x: Array, outputs: Outputs) -> bool:
        """Whether a recorded run was given something that has changed since."""
        return False

    @cached_property
    def wanted(self) -> list[str]:
        """The objectives, and the quantities with limits."""
        limited = (each.output for each in self.limits if not each.is_optional)
        return list(dict.fromkeys([*(aim.name for aim in self.aims), *limited]))

    @cached_property
    def needed(self) -> list[str]:
        """The outputs without which a run is of no use."""
        return self.formulas.outputs_for(self.wanted)

    def quantities(self, x: Array, outputs: Outputs, names: Collection[str]) -> Quantities:
        """With those among these names that need no run."""
        cheap = (each for each in self.limits if each.cheap and each.output in names)
        return Quantities(outputs | {each.output: each.value_at(x) for each in cheap})

    @property
    def is_fit(self) -> bool:
        """Whether the variables are to be given with their standard errors."""
        return False

    @property
    def squares(self) -> Squares | None:
        """If the objective is a sum of them, or the root of that."""
        return self.formulas.squares_in(self.objective) if self.sign > 0 else None

    def residuals(self, x: Array, outputs: Outputs) -> Array:
        """Behind its `squares`."""
        raise NotImplementedError

    def is_hidden(self, name: str, outputs: Outputs) -> bool:
        """Whether this name, which would need no run, means one of these outputs."""
        return False

    def own_names(self) -> list[str]:
        """Those that may stand where an output's name does."""
        return []

    def placeholder_names(self) -> list[str] | None:
        """What a program's input may ask for by name. None if the program gets x as it is."""
        return None

    def reported(self, x: Array, outputs: Outputs) -> Quantities | None:
        """What a report shows of a run. None if the names are ours, so that it shows the rows."""
        return None

    def aim(self) -> dict[str, str]:
        """The objective by its sense, if the user has named it."""
        return {}

    def described(self) -> dict[str, Any]:
        """What else is wanted, besides the aim and the limits, as a journal records it."""
        return {}

    @property
    def fixed(self) -> Design:
        """The variables that are constants, which a told run need not repeat."""
        is_fixed = design_of(self.variables.is_fixed.astype(float), self.shapes)
        return {n: v for n, v in self.design(self.variables.x0).items() if np.all(is_fixed[n])}

    def design(self, x: Array) -> Design:
        return design_of(x, self.shapes, self.variables.catalogues.whole)

    def on(self, grid: Grid) -> "Problem":
        """With a start and bounds that lie on the grid."""
        variables = self.variables
        grid = grid.without(variables.catalogues, variables.names)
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

    @property
    def effort(self) -> int:
        """What the runs of a solve grow with: n + 1, times the searches that it is worth."""
        rivals = sum(len(names) - 1 for names in self.variables.labels.values())
        searches = (1 + (rivals + 1) // 2) * (1 + 2 * bool(self.second))
        return (int(self.variables.free.sum()) + 1) * searches

    def why_missing(self, name: str, outputs: Outputs) -> str:
        if self.formulas.user_of(name) and name not in self.wanted:
            return self.formulas.why_missing(name, outputs)
        return missing(name, outputs, self.own_names())

    def judged(self, x: Array, answer: Answer) -> Answer:
        """With a failure if a quantity that is wanted cannot be used."""
        if answer.failure:
            return answer
        fault, blame = next(self._faults(x, answer.outputs), ("", Blame.DESIGN))
        said = f"; it said: {answer.said}" * bool(answer.said)
        return answer._replace(
            failure=Failure(fault + said, blame, answer.folder) if fault else None
        )

    def _faults(self, x: Array, outputs: Outputs) -> Iterator[tuple[str, Blame]]:
        for name in self.needed:
            if (block := find(outputs, name)) is None:
                yield self.why_missing(name, outputs), Blame.DESIGN
            elif (name in self.wanted or isinstance(block, str)) and (
                fault := fault_in(outputs, name)
            ):
                yield fault, Blame.DESIGN
        if self.formulas or self.wanted != self.needed:
            found = self.plain.quantities(x, outputs, self.wanted)
            for name in self.wanted:
                if fault_in(found.named, name):
                    yield self.why_unusable(name, found), Blame.FORMULA

    def why_unusable(self, name: str, found: Quantities) -> str:
        """It names the first link of the chain that has no finite value."""
        first = next((n for n in self.formulas.behind([name]) if fault_in(found.named, n)), name)
        cause = found.faults.get(first) or fault_in(found.named, first)
        if first in found.formulas:
            cause = f"the formula {first} = {self.formulas.texts[first]!r:.80} is not finite"
        return found.faults.get(name) or cause + f"; {name!r} needs it" * (first != name)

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
    integrality: Any = None,
) -> Problem:
    if not callable(fun):
        raise TypeError(f"the objective must be a function of x, not {type(fun).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    stated = read_variables(x0, bounds, x_scale, names)
    variables = stated.with_integrality(integrality)
    check_size(int(variables.free.sum()), 1)
    limits = read_constraints({"eq": eq, "le": le, "ge": ge}, constraints, args, len(variables.x0))
    if h is not None:
        check_outer(h)
        if len(limits) > len(GROUPS):
            raise ValueError("a composite problem (one with h) takes bounds but no constraints")
        if variables.catalogues:
            raise ValueError("h takes no integrality: state it as a Study, with h as a formula")
    check_start(limits, stated.x0)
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
