"""Which output is which: fixed by the first evaluation, and checked at every later one."""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.errors import OutputError
from penaltydfo.problem.black_box import Block, Outputs
from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.variables import spread
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import plural


class Row(NamedTuple):
    """One of the solver's terms: output − limit, negated for a "ge" row."""

    name: str
    kind: str  # "eq", "le", "ge" or "term"
    limit: float
    source: str
    rank: int  # of its source in the user's order
    output: int  # its place among all the outputs


class Layout:
    def __init__(self, first: Outputs, limits: Sequence[Limit], n: int) -> None:
        self._shapes = {label: _shape(block) for label, block in first.items()}
        linear = {each.label: each.matrix for each in limits if each.matrix is not None}
        self._matrix = np.vstack([np.zeros((0, n)), *linear.values()])
        shapes = self._shapes | {label: len(matrix) for label, matrix in linear.items()}
        counts = [shape if isinstance(shape, int) else len(shape) for shape in shapes.values()]
        starts = dict(zip(shapes, np.cumsum([0, *counts]).tolist(), strict=False))
        self._objective = starts["objective"]

        names = _names("terms", shapes.get("terms", 0), shapes)
        self.rows = [
            Row(name, "term", 0.0, "terms", 0, starts["terms"] + i) for i, name in enumerate(names)
        ]
        # Linear rows go last, where the solver expects the outputs that it knows.
        for rank, each in sorted(enumerate(limits), key=lambda pair: pair[1].matrix is not None):
            if each.label in shapes:
                names = _names(each.label, shapes[each.label], shapes)
                self.rows += _rows(each, names, rank, starts[each.label])

        self.equality = np.array([row.kind == "eq" for row in self.rows], bool)
        self.signs = np.array([-1.0 if row.kind == "ge" else 1.0 for row in self.rows])
        self._outputs = np.array([row.output for row in self.rows], int)
        self._limits = np.array([row.limit for row in self.rows])
        first_linear = sum(counts) - len(self._matrix)
        known = self._outputs >= first_linear
        self.known_jacobian = (
            self.signs[known, None] * self._matrix[self._outputs[known] - first_linear]
        )

    def flatten(self, reading: Outputs, x: Array) -> Array:
        """The objective, then the terms."""
        parts = []
        for label in self._shapes | reading:
            expected, block = self._shapes.get(label, 0), reading.get(label, np.zeros(0))
            if isinstance(block, dict) and not isinstance(expected, int):
                matches = block.keys() == set(expected)
                block = np.array([block[name] for name in expected]) if matches else block
            else:
                matches = _shape(block) == expected
            if not matches:
                raise OutputError(
                    f"the outputs changed between calls: {label} had {_describe(expected)} at x0, "
                    f"but {_describe(_shape(block))} at x = {np.array2string(x, threshold=10)}"
                )
            parts.append(np.asarray(block))
        outputs = np.concatenate([*parts, self._matrix @ x])
        terms = self.signs * (outputs[self._outputs] - self._limits)
        return np.concatenate([outputs[self._objective : self._objective + 1], terms])

    def outputs(self, values: Array) -> Array:
        """What the user's function gave for each row."""
        return self.signs * values[1:] + self._limits


def _shape(block: Block) -> int | tuple[str, ...]:
    return tuple(block) if isinstance(block, dict) else len(block)


def _describe(shape: int | tuple[str, ...]) -> str:
    return plural(shape, "value") if isinstance(shape, int) else f"the names {list(shape)}"


def _names(label: str, shape: int | tuple[str, ...], every: Container[str]) -> list[str]:
    if not isinstance(shape, int):
        return list(shape)
    if label.endswith("()") and label[:-2] not in every:
        label = label[:-2]
    if shape == 1 and label.endswith("]"):
        return [label]
    return [f"{label}[{i}]" for i in range(shape)]


def _rows(limits: Limit, names: list[str], rank: int, start: int) -> list[Row]:
    what = f"a limit of {limits.label}"
    lower = spread(limits.lower, len(names), what, "outputs")
    upper = spread(limits.upper, len(names), what, "outputs")
    kinds = (
        ("eq", lower == upper, lower),
        ("ge", (lower < upper) & np.isfinite(lower), lower),
        ("le", (lower < upper) & np.isfinite(upper), upper),
    )
    return [
        Row(names[i], kind, float(limit[i]), limits.label, rank, start + int(i))
        for kind, chosen, limit in kinds
        for i in np.flatnonzero(chosen)
    ]
