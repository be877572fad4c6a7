"""From raw outputs to the solver's rows: fixed by the first run, and checked at every later one."""

from typing import Literal, NamedTuple

import numpy as np

from penaltydfo.errors import OutputError
from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.outputs import Block, Outputs, entry_names, find
from penaltydfo.problem.problem import Problem, check_size
from penaltydfo.problem.variables import spread
from penaltydfo.support.arrays import Array, Mask
from penaltydfo.support.text import plural

_Shape = int | tuple[str, ...]  # a count, or the entries' own names
RowKind = Literal["eq", "le", "ge", "term"]


class Row(NamedTuple):
    """One of the solver's terms: an entry less its limit, negated for a "ge" row."""

    name: str
    kind: RowKind
    limit: float
    stated: Limit
    entry: int  # its place among the entries of all outputs

    @property
    def is_known(self) -> bool:
        """Without a run."""
        return self.stated.matrix is not None


class Layout:
    """Known rows go last, where the solver expects them."""

    def __init__(self, problem: Problem, first: Outputs) -> None:
        self._problem = problem
        simulated = [each for each in problem.limits if each.matrix is None]
        known = [(each, each.matrix) for each in problem.limits if each.matrix is not None]
        self._shapes = {problem.objective: 1} | {
            each.output: _shape(find(first, each.output)) for each in simulated
        }
        if (count := _shape(find(first, problem.objective))) != 1:
            raise OutputError(
                f"{problem.objective!r} has {count} entries, but only one number can be "
                "minimised or maximised"
            )
        counts = [each if isinstance(each, int) else len(each) for each in self._shapes.values()]
        starts = dict(zip(self._shapes, np.cumsum([0, *counts]).tolist(), strict=False))
        self.rows: list[Row] = []
        for each in simulated:
            if (block := find(first, each.output)) is not None:
                self.rows += _rows(each, _names(each, block, first), starts[each.output])
        self._matrix = np.zeros((0, len(problem.variables.x0)))
        for each, matrix in known:
            names = _names(each, np.zeros(len(matrix)), first)
            self.rows += _rows(each, names, sum(counts) + len(self._matrix))
            self._matrix = np.vstack([self._matrix, matrix])
        check_size(int(problem.variables.free.sum()), len(self.rows))

        self.equality = np.array([row.kind == "eq" for row in self.rows], bool)
        self._signs = np.array([-1.0 if row.kind == "ge" else 1.0 for row in self.rows])
        self._entries = np.array([row.entry for row in self.rows], int)
        self._limits = np.array([row.limit for row in self.rows])
        is_known = np.array([row.is_known for row in self.rows], bool)
        of_known = self._matrix[self._entries[is_known] - sum(counts)]
        self.known_jacobian = self._signs[is_known, None] * of_known

    def values(self, x: Array, outputs: Outputs) -> Array:
        """The objective, to be minimised, and then the rows."""
        numbers: list[float] = []
        for name, expected in self._shapes.items():
            block = find(outputs, name)
            if isinstance(block, dict) and isinstance(expected, tuple):
                block = {key: block[key] for key in expected if key in block} | block
            if _shape(block) != expected:
                raise OutputError(
                    f"the outputs changed between calls: {name} had {_describe(expected)} at x0, "
                    f"but {_describe(_shape(block))} at x = {np.array2string(x, threshold=10)}"
                )
            if isinstance(block, np.ndarray):
                numbers += block.ravel().tolist()
            elif block is not None:
                numbers += block.values() if isinstance(block, dict) else [float(block)]
        entries = np.concatenate([numbers, self._matrix @ x])
        rows = self._signs * (entries[self._entries] - self._limits)
        return np.concatenate([self._problem.sign * entries[:1], rows])

    def entries(self, values: Array) -> Array:
        """What the simulation gave for each row."""
        return self._signs * values[1:] + self._limits

    def noise(self) -> Array:
        """As declared, for the objective and each row: by the output's name, or the row's kind."""
        problem = self._problem
        keys = [problem.objective] + [
            "" if row.is_known else problem.noise_key(row.stated, row.kind) for row in self.rows
        ]
        levels = np.zeros(len(keys))
        for key, given in problem.noise.items():
            chosen = np.array(keys) == key
            levels[chosen] = spread(given, int(chosen.sum()), f"noise[{key!r}]", "such outputs")
        return levels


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


def _rows(limit: Limit, names: list[str], start: int) -> list[Row]:
    if limit.is_term:
        return [Row(name, "term", 0.0, limit, start + i) for i, name in enumerate(names)]
    what = f"a limit of {limit.label}"
    lower = spread(limit.lower, len(names), what, "outputs")
    upper = spread(limit.upper, len(names), what, "outputs")
    kinds: dict[RowKind, tuple[Mask, Array]] = {
        "eq": (lower == upper, lower),
        "ge": ((lower < upper) & np.isfinite(lower), lower),
        "le": ((lower < upper) & np.isfinite(upper), upper),
    }
    return [
        Row(names[i], kind, float(side[i]), limit, start + int(i))
        for kind, (chosen, side) in kinds.items()
        for i in np.flatnonzero(chosen)
    ]
