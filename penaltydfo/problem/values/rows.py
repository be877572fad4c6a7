"""Limits as rows, one for each side of an entry, and as the solver's terms, one for each piece."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from penaltydfo.errors import OutputError
from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.formulas.kinked import Kinked
from penaltydfo.problem.outputs import Block, Outputs, entry_names, find
from penaltydfo.problem.problem import Problem, Quantities, check_size
from penaltydfo.problem.variables.variables import spread
from penaltydfo.support.arrays import Array, Mask
from penaltydfo.support.text import plural

_Shape = int | tuple[str, ...]  # a count, or the entries' own names
RowKind = Literal["eq", "le", "ge", "term"]


class Row(NamedTuple):
    """An entry less its limit, negated for a "ge" row."""

    name: str
    kind: RowKind
    limit: float
    stated: Limit
    entry: int  # its place among the entries of its quantity

    def value_at(self, excess: float) -> float:
        return float(self.limit + (-excess if self.kind == "ge" else excess))

    @property
    def is_kept(self) -> bool:
        """Whether no run may break it."""
        flags = np.ravel(self.stated.is_unrelaxable)
        return self.kind != "eq" and bool(flags[self.entry % len(flags)])


class _Split(NamedTuple):
    """The rows of one side of a formula's limit, each of which has a term for each piece."""

    limit: Limit
    kind: RowKind
    shape: tuple[int, ...]  # of its shortfalls
    entries: list[int]
    terms: slice


class Rows:
    """The first design fixes them, and every later one is checked against it."""

    def __init__(self, problem: Problem, limits: Sequence[Limit], first: Quantities) -> None:
        self._shapes = {each.key: _shape(find(first.named, each.key)) for each in limits}
        counts = [each if isinstance(each, int) else len(each) for each in self._shapes.values()]
        check_size(int(problem.variables.free.sum()), sum(counts))
        starts = dict(zip(self._shapes, np.cumsum([0, *counts]).tolist(), strict=False))
        self.rows: list[Row] = []
        self.reshaped: set[str] = set()  # formulas whose pieces have changed in number
        self._splits: list[_Split] = []
        self._hint = problem.reshaping_hint
        owners: list[int] = []
        for each in limits:
            if (block := find(first.named, each.key)) is None:
                continue
            formula = first.formulas.get(each.key)
            for kind, rows in _rows(each, _names(each, block, first.named)).items():
                has_pieces = formula and {"le": formula.below, "ge": formula.above}.get(kind)
                shape = shortfalls(formula, kind).shape if formula and has_pieces else (1,)
                own = np.repeat(np.arange(len(rows)) + len(self.rows), shape[0]).tolist()
                if has_pieces:
                    terms = slice(len(owners), len(owners) + len(own))
                    entries = [row.entry for row in rows]
                    self._splits.append(_Split(each, kind, shape, entries, terms))
                self.rows += rows
                owners += own
        self.owners = np.array(owners, int)  # each term's row
        rows = self.rows
        self.signs = np.array([-1.0 if row.kind == "ge" else 1.0 for row in rows])
        self.limits = np.array([row.limit for row in rows])
        self._entries = np.array([starts[row.stated.key] + row.entry for row in rows], int)
        self.equality = np.array([row.kind == "eq" for row in rows], bool)[self.owners]

    def terms(self, x: Array, now: Quantities) -> Array:
        numbers: list[float] = []
        for name, expected in self._shapes.items():
            block = find(now.named, name)
            if isinstance(block, dict) and isinstance(expected, tuple):
                block = {key: block[key] for key in expected if key in block} | block
            if _shape(block) != expected:
                raise OutputError(
                    f"the outputs changed between calls: {name} had {_describe(expected)} at x0, "
                    f"but {_describe(_shape(block))} at x = {np.array2string(x, threshold=10)}"
                    + self._hint
                )
            if isinstance(block, np.ndarray):
                numbers += block.ravel().tolist()
            elif block is not None:
                numbers += block.values() if isinstance(block, dict) else [float(block)]
        terms = (self.signs * (np.array(numbers)[self._entries] - self.limits))[self.owners]
        for limit, kind, shape, entries, where in self._splits:
            if (found := shortfalls(now.formulas[limit.key], kind)).shape == shape:
                terms[where] += found.reshape(len(found), -1).T[entries].ravel()
            else:
                self.reshaped.add(limit.output)
        return terms


def shortfalls(formula: Kinked, kind: RowKind) -> Array:
    """Of the pieces that all keep to an upper limit exactly when the formula does, or a lower."""
    with np.errstate(all="ignore"):
        found = (-formula if kind == "ge" else formula).shortfalls()
    return found if np.isfinite(found).all() else np.zeros_like(found[:1])


def _shape(block: Block | None) -> _Shape:
    if block is None or isinstance(block, float | str):
        return int(block is not None)
    return tuple(block) if isinstance(block, dict) else block.size


def _describe(shape: _Shape) -> str:
    return plural(shape, "value") if isinstance(shape, int) else f"the names {list(shape)}"


def _names(limit: Limit, block: Block, outputs: Outputs) -> list[str]:
    if isinstance(block, dict):
        return list(block)
    title = limit.title if limit.title and limit.title not in outputs else limit.output
    return entry_names(title, () if limit.is_bare and np.size(block) == 1 else np.shape(block))


def _rows(limit: Limit, names: list[str]) -> dict[RowKind, list[Row]]:
    if limit.is_term:
        return {"term": [Row(name, "term", 0.0, limit, i) for i, name in enumerate(names)]}
    what = f"a limit of {limit.label}"
    lower = spread(limit.lower, len(names), what, "outputs")
    upper = spread(limit.upper, len(names), what, "outputs")
    kinds: dict[RowKind, tuple[Mask, Array]] = {
        "eq": (lower == upper, lower),
        "ge": ((lower < upper) & np.isfinite(lower), lower),
        "le": ((lower < upper) & np.isfinite(upper), upper),
    }
    return {
        kind: [Row(names[i], kind, float(side[i]), limit, int(i)) for i in np.flatnonzero(chosen)]
        for kind, (chosen, side) in kinds.items()
        if chosen.any()
    }
