"""The user's functions as one callable from a point to raw outputs. Workers import this."""

import difflib
import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penaltydfo.errors import EvaluationFailed, OutputError, OutputTypeError
from penaltydfo.problem.formulas.book import Formulas
from penaltydfo.problem.outputs import Block, Outputs, Printed, is_housekeeping, raw_outputs
from penaltydfo.problem.variables.choices import Alternatives, properties_of
from penaltydfo.support.arrays import Array

GROUPS = ("eq", "le", "ge")
Shapes = dict[str, tuple[int, ...]]  # of the variables, in their order
Design = dict[str, Any]


def no_function(x: Any) -> None:
    """For a problem whose evaluations are told, or read from a journal."""
    raise AssertionError("this problem has no function to call")


@dataclass(frozen=True)
class Source:
    """A separate constraint function, and the name of its output."""

    output: str
    function: Callable[..., Any]
    args: tuple[Any, ...]


@dataclass(frozen=True)
class Simulation:
    function: Callable[..., Any] = no_function
    args: tuple[Any, ...] = ()
    sources: tuple[Source, ...] = ()

    def __call__(self, x: Array) -> Outputs:
        raise NotImplementedError

    def functions(self) -> list[Callable[..., Any]]:
        return [self.function, *(each.function for each in self.sources)]

    def parts(self) -> list[Any]:
        """What it is known to be made of, before it has run."""
        return [*self.functions(), *self.args]

    def fingerprint(self) -> str:
        """A digest of its files. A function has none, so only its values can show a change."""
        return "function"


class GivenDesign(dict[str, Any]):
    """Its keys are the variables. Known formulas and properties can be looked up too."""

    known: Mapping[str, Any] = {}
    properties: frozenset[str] = frozenset()  # among those
    looked_up: frozenset[str] = frozenset()

    def __missing__(self, name: str) -> Any:
        value, self.looked_up = self.known[name], self.looked_up | {name}
        return value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self or name in self.known else default


@dataclass(frozen=True)
class NamedSimulation(Simulation):
    """A study's: a design goes in by name, and outputs come back by name."""

    shapes: Shapes = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    formulas: Formulas = field(default_factory=Formulas)
    whole: frozenset[int] = frozenset()  # the entries of x that are whole numbers
    used: frozenset[str] = frozenset()  # the outputs that the study names
    choices: Mapping[str, Alternatives] = field(default_factory=dict)  # by variable

    def design(self, x: Array) -> Design:
        """A recorded run may have a name that is gone, which is then blank."""
        design = design_of(x, self.shapes, self.whole)
        return design | {
            n: dict(enumerate(own)).get(design[n], "") for n, own in self.choices.items()
        }

    def properties(self, x: Array) -> dict[str, Any]:
        return properties_of(self.choices, self.design(x)) if self.choices else {}

    def given(self, x: Array) -> Design:
        design, properties = self.design(x), self.properties(x)
        names = list(filter(self.formulas.is_known, self.formulas.texts))
        if not (names or self.whole or self.choices):
            return design
        given, worked = GivenDesign(design), self.formulas.work_out(design | properties, {}, names)
        values = {n: v.value.tolist() for n, v in worked.items() if not isinstance(v, str)}
        given.known, given.properties = properties | values, frozenset(properties)
        return given

    def __call__(self, x: Array) -> Outputs:
        """The properties that it has read join the outputs, which hold only while they do."""
        if (outputs := self.function(given := self.given(x), *self.args)) is None:
            raise EvaluationFailed("the simulation returned None")
        if isinstance(outputs, Printed):
            printed = outputs.in_units(self.units).items()
            outputs = {n: value for n, value in printed if n in self.used or not is_housekeeping(n)}
        read = self.formulas.behind(sorted(getattr(given, "looked_up", ())))
        return raw_outputs(outputs) | {n: v for n, v in self.properties(x).items() if n in read}


@dataclass(frozen=True)
class ArraySimulation(Simulation):
    """`minimize`'s. Its outputs are named "objective", "eq", "le()", "constraints[0]" and so on."""

    composite: bool = False

    def __call__(self, x: Array) -> Outputs:
        outputs = self._split(self.function(x.copy(), *self.args))
        for source in self.sources:
            outputs[source.output] = _block(source.function(x.copy(), *source.args), source.output)
        return {name: block for name, block in outputs.items() if not _is_empty(block)}

    def _split(self, output: Any) -> Outputs:
        keys = ("objective", "terms") if self.composite else ("objective", *GROUPS)
        main = "terms" if self.composite else "objective"
        if isinstance(output, Printed):
            output = {key: output[key] for key in keys if key in output or key == main}
        if not isinstance(output, Mapping) or (self.composite and not set(keys) & set(output)):
            output = {main: output}
        for key in output:
            if key not in keys:
                close = difflib.get_close_matches(str(key).lower()[:9], keys, 1, 0.3)
                raise OutputError(
                    f"the function returned the key {key!r}, but the keys must be among "
                    f"{', '.join(keys)}" + (f". Did you mean {close[0]!r}?" if close else "")
                )
        if main not in output:
            raise OutputError(f"the function returned a mapping without the key {main!r}")
        objective = _numbers(output.get("objective", 0.0), "the objective")
        if objective.size != 1:
            raise OutputError(
                f"the objective must be one number, but it has {objective.size}. To minimise the "
                "largest of them, or their norm, use minimize_composite (h in a model file)"
            )
        outputs: Outputs = {"objective": objective}
        for key in keys[1:]:
            if output.get(key) is not None or key == main:
                outputs[key] = _block(output[key], key)
        if self.composite and _is_empty(outputs["terms"]):
            raise OutputError("the function returned no terms")
        return outputs


def design_of(x: Array, shapes: Shapes, whole: frozenset[int] = frozenset()) -> Design:
    design, end = {}, 0
    for name, shape in shapes.items():
        start, end = end, end + math.prod(shape)
        kind = int if whole and whole.issuperset(range(start, end)) else float
        design[name] = x[start:end].reshape(shape).astype(kind) if shape else kind(x[start])
    return design


def _is_empty(block: Block) -> bool:
    return not (len(block) if isinstance(block, dict) else np.size(block))


def _block(output: Any, label: str) -> Block:
    if not isinstance(output, Mapping):
        return _numbers(output, label)
    named: dict[str, float] = {}
    for name, value in output.items():
        numbers = _numbers(value, f"{label} {name!r}").tolist()
        if len(numbers) == 1:
            named[str(name)] = numbers[0]
        else:
            named |= {f"{name}[{i}]": number for i, number in enumerate(numbers)}
    return named


def _numbers(output: Any, label: str) -> Array:
    try:
        array = np.asarray(output)
    except ValueError:  # numbers and vectors side by side
        return np.concatenate([_numbers(part, label) for part in output])
    if array.dtype.kind == "O" and all(hasattr(item, "__float__") for item in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "fiu":
        hints = {"b": "; return by how much a limit is missed, not whether", "c": ", not complex"}
        hint = "; is a return statement missing?" if output is None else ""
        raise OutputTypeError(
            f"{label} is {reprlib.repr(output)}, but it must be real numbers"
            + hints.get(array.dtype.kind, hint)
        )
    numbers = array.astype(float).ravel()  # a copy: the function may reuse its buffer
    if not np.isfinite(numbers).all():
        raise EvaluationFailed(f"{label} is {numbers[~np.isfinite(numbers)][0]}")
    return numbers
