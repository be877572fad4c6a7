"""A study's formulas: what each one rests on, and their values at a design. Workers import this."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from penaltydfo.problem.formulas.fields import in_order, layers_of, located
from penaltydfo.problem.formulas.functions import CONSTANTS, REDUCTIONS, apply
from penaltydfo.problem.formulas.kinked import Kinked, largest
from penaltydfo.problem.formulas.places import likely_places
from penaltydfo.problem.formulas.squares import Recogniser, Squares
from penaltydfo.problem.formulas.syntax import Node, parse
from penaltydfo.problem.formulas.zones import Zones
from penaltydfo.problem.outputs import Outputs, not_a_number
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of, near_match

_MOST, _LONGEST_IN_ALL = 1000, 100_000  # formulas, and characters
_MOST_WORK = 300_000_000  # numbers that are worked out for one design: a few seconds


class Formulas:
    """A name is a formula's, else a variable's, else a constant's, else an output's."""

    def __init__(self, texts: Any = None, variables: Iterable[str] = ()) -> None:
        self.texts, self._variables = _checked({} if texts is None else texts), list(variables)
        self._trees: dict[str, Node] = {}
        for name, text in self.texts.items():
            if name in self._variables:
                raise ValueError(f"{name} is both a variable and a formula")
            try:
                self._trees[name] = parse(text)
            except ValueError as error:
                raise ValueError(f"the formula {name} = {text!r:.80} {error}") from None
        own = {
            name: list(dict.fromkeys(n.detail for n in tree.names() if not self._is_constant(n)))
            for name, tree in self._trees.items()
        }
        self._uses: dict[str, dict[str, None]] = {}  # directly or not; each after those it uses
        for name in _in_order(own):
            self._uses[name] = {
                each: None for used in own[name] for each in (*self._uses.get(used, ()), used)
            }
        self._own, self._behind = own, dict[tuple[str, ...], list[str]]()
        self._squares: dict[str, Squares | None] = {}

    def __bool__(self) -> bool:
        return bool(self.texts)

    def is_known(self, name: str) -> bool:
        """Whether it is a variable or a formula of variables alone, or an entry of one."""
        return not self.outputs_for([name])

    def outputs_for(self, names: Iterable[str]) -> list[str]:
        """Those of the simulation that these quantities are, or are worked out from."""
        behind = self.behind(names)
        return [n for n in behind if n not in self.texts and self._whole(n) not in self._variables]

    def behind(self, names: Iterable[str]) -> list[str]:
        """These names, each after all that it uses."""
        if (key := tuple(names)) not in self._behind:
            wholes = ((name, self._whole(name)) for name in key)
            chains = ([*self._uses[w], w] if w in self.texts else [name] for name, w in wholes)
            self._behind[key] = list(dict.fromkeys(each for chain in chains for each in chain))
        return self._behind[key]

    def user_of(self, name: str) -> str:
        return next((formula for formula, used in self._own.items() if name in used), "")

    def why_missing(self, name: str, outputs: Outputs) -> str:
        user = self.user_of(name)
        others = [each for each in (*self._variables, *self.texts, *outputs) if each != user]
        return (
            f"the formula {user!r} uses {name!r}, which is no variable, formula or output"
            + near_match(name, [*others, *CONSTANTS])
        )

    def work_out(
        self, design: Mapping[str, Any], outputs: Outputs, names: Iterable[str],
        zones: Mapping[Node, Zones] = {},
    ) -> dict[str, Kinked | str]:  # fmt: skip
        """The formulas behind these names: each one's value, or why it has none."""
        return self._sheet(design, outputs, names, zones=zones).found

    def squares_in(self, name: str) -> Squares | None:
        if name not in self._squares:
            self._squares[name] = Recogniser(self._trees).squares(Node("quoted", (), name))
        return self._squares[name]

    def reduction_in(self, name: str) -> Node | None:
        """The first function that sums up a whole array."""
        whole = (n for n in self._nodes(name) if len(n.parts) == 1 and n.detail is None)
        return next((node for node in whole if node.kind in REDUCTIONS), None)

    def peaks_in(self, name: str) -> list[Node]:
        """Those of the simulation's arrays."""
        peaks = dict.fromkeys(node for node in self._nodes(name) if node.is_peak)
        return [peak for peak in peaks if self.outputs_for(self._names_in(peak.parts[0]))]

    def is_just(self, name: str, peak: Node) -> bool:
        return self._trees.get(name) == peak

    def title_of_places(self, peak: Node) -> str:
        assert peak.at
        return ", ".join(dict.fromkeys(self._names_in(peak.at))) or "place"

    def places_for(self, peak: Node, design: Mapping[str, Any], outputs: Outputs) -> str:
        """An output that may serve as its `at`, if there is one."""
        field, used = self.field(peak, design, outputs), self.outputs_for(self._names_in(peak))
        rows = int(field[1].max()) + 1 if field else 0
        return next(likely_places(rows, outputs, used), "")

    def places_in(self, names: Iterable[str]) -> list[str]:
        """The outputs that say where the entries of these quantities' peaks lie."""
        places = (peak.at for name in names for peak in self.peaks_in(name) if peak.at)
        return self.outputs_for([each for at in places for each in self._names_in(at)])

    def field(
        self, peak: Node, design: Mapping[str, Any], outputs: Outputs
    ) -> tuple[Array, Array] | None:
        """Its pieces and their places, as `layers_of` takes them. None if it has no value."""
        sheet = self._sheet(design, outputs, self._names_in(peak))
        with np.errstate(all="ignore"), suppress(_NoValue, ValueError, IndexError):
            field = _field(peak, sheet.value(peak.parts[0]), sheet.places(peak))
            return field if np.isfinite(field[0]).all() else None
        return None

    def entry_by_entry(
        self, name: str, reduction: Node, design: Mapping[str, Any], outputs: Outputs
    ) -> Array | None:
        """The formula as it would be with each entry of that function's array for its value."""
        found = self._sheet(design, outputs, [name], reduction).found[name]
        return None if isinstance(found, str) else found.value

    def value_of(self, part: Node, design: Mapping[str, Any], outputs: Outputs) -> Array:
        """A part of a formula that is known to have a value."""
        sheet = self._sheet(design, outputs, self._names_in(part))
        with np.errstate(all="ignore"):
            return sheet.value(part).value

    def _sheet(
        self, design: Mapping[str, Any], outputs: Outputs, names: Iterable[str],
        left_out: Node | None = None, zones: Mapping[Node, Zones] = {},
    ) -> "_Sheet":  # fmt: skip
        sheet = _Sheet(self, design, outputs, zones)
        with np.errstate(all="ignore"):
            for name in self.behind(names):
                if tree := self._trees.get(name):
                    sheet.fill(name, tree.without(left_out) if left_out else tree)
        return sheet

    def _nodes(self, name: str) -> Iterator[Node]:
        """The outermost first."""
        for own in reversed(self.behind([name])):
            pending = [self._trees[own]] if own in self._trees else []
            for node in pending:
                yield node
                pending += node.parts

    def _names_in(self, part: Node) -> list[str]:
        return [each.detail for each in part.names() if not self._is_constant(each)]

    def _whole(self, name: str) -> str:
        return name if name in self.texts or name in self._variables else array_of(name)

    def _is_constant(self, node: Node) -> bool:
        is_taken = node.detail in self.texts or node.detail in self._variables
        return node.kind == "name" and node.detail in CONSTANTS and not is_taken


class _NoValue(Exception):
    """With the whole cause, which formulas further on pass along."""


class _Sheet:
    def __init__(
        self, formulas: Formulas, design: Mapping[str, Any], outputs: Outputs,
        zones: Mapping[Node, Zones],
    ) -> None:  # fmt: skip
        self._formulas, self._design, self._outputs, self._zones = formulas, design, outputs, zones
        self.found: dict[str, Kinked | str] = {}
        self._work = 0

    def fill(self, name: str, tree: Node) -> None:
        try:
            self.found[name] = self.value(tree)
        except _NoValue as error:
            self.found[name] = str(error)
        except (ValueError, IndexError) as error:
            self.found[name] = f"the formula {name!r} has no value: {error}"

    def value(self, node: Node) -> Kinked:
        if node.kind == "number":
            return Kinked(np.asarray(node.detail))
        if node.kind in ("name", "quoted"):
            return self._named(node.detail, is_quoted=node.kind == "quoted")
        parts = [self.value(each) for each in node.parts]
        self._work += sum(each.size + 1000 * len(each.below + each.above) for each in parts)
        if self._work > _MOST_WORK:
            raise ValueError(f"it is too slow: it works on over {_MOST_WORK:,} numbers")
        if node.is_peak and (zones := self._zones.get(node)):
            return _zoned(node, parts[0], self.places(node), zones)
        if node.at:
            located(parts[0].value, self.value(node.at).value)
        return apply(node.kind, parts, node.detail)

    def places(self, peak: Node) -> Array | None:
        return self.value(peak.at).value if peak.at else None

    def _named(self, name: str, is_quoted: bool) -> Kinked:
        if name in self.found:
            if isinstance(found := self.found[name], str):
                raise _NoValue(found)
            return found
        if name in self._design:
            if isinstance(self._design[name], str):
                raise ValueError(f"{name} is text, not a number")
            return Kinked(np.asarray(self._design[name], float))
        if name in CONSTANTS and not is_quoted:
            if name in self._outputs:
                raise ValueError(
                    f"{name} is both a constant and an output; write `{name}` for the output, "
                    f"or {CONSTANTS[name]}"
                )
            return Kinked(np.asarray(CONSTANTS[name]))
        if name not in self._outputs:
            raise _NoValue(self._formulas.why_missing(name, self._outputs))
        if isinstance(block := self._outputs[name], str):
            raise _NoValue(not_a_number(name, block))
        return Kinked(np.asarray(block, float))


def _field(peak: Node, array: Kinked, places: Array | None) -> tuple[Array, Array]:
    """Negated for a minimum."""
    if not (count := array.value.size):
        raise ValueError(f"it takes the {peak.kind} of no entries")
    pieces = (array if peak.kind == "max" else -array).pieces().reshape(-1, count)
    if places is None:  # the order of a table is that of its rows
        places = in_order(len(np.atleast_1d(array.value)) if array.value.ndim < 3 else count)
    return pieces, located(array.value, places)


def _zoned(peak: Node, array: Kinked, places: Array | None, zones: Zones) -> Kinked:
    pieces, places = _field(peak, array, places)
    if zones.layers and np.isfinite(pieces).all():
        found = largest(zones.peaks(layers_of(pieces, places)))
    else:
        found = Kinked(np.asarray(pieces.max()))
    return found if peak.kind == "max" else -found


def _checked(texts: Any) -> dict[str, str]:
    if not isinstance(texts, Mapping):
        raise TypeError('formulas must map names to text, such as {"slender": "h / b"}')
    for name, text in texts.items():
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"the names in formulas must be text, not {name!r}")
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise TypeError(f'the formula {name} must be text, such as "h / b", not {text!r:.60}')
    found = {name: str(text) for name, text in texts.items()}
    if len(found) > _MOST or sum(map(len, found.values())) > _LONGEST_IN_ALL:
        raise ValueError(
            f"the formulas are too many or too long: at most {_MOST:,}, of "
            f"{_LONGEST_IN_ALL:,} characters in all"
        )
    return found


def _in_order(uses: Mapping[str, list[str]]) -> list[str]:
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in uses]
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        hint = ". To rework an output, give the formula another name" * (len(error.args[1]) == 2)
        raise ValueError(f"the formulas go round in a circle: {circle}{hint}") from None
