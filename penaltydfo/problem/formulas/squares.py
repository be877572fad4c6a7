"""Recognises a formula that is a sum of squares, or the root of one."""

from collections.abc import Mapping
from typing import NamedTuple

from penaltydfo.problem.formulas.syntax import Node

_MOST_NODES = 2000  # that are looked at: formulas that share formulas can unfold without end


class Squares(NamedTuple):
    residuals: Node  # one flat array
    is_root: bool


class Recogniser:
    def __init__(self, trees: Mapping[str, Node]) -> None:
        self._trees, self._left = trees, _MOST_NODES

    def squares(self, node: Node) -> Squares | None:
        try:
            for is_root, parts in ((False, self._of_sum), (True, self._of_root)):
                if found := parts(node):
                    return Squares(Node("_joined", tuple(found)), is_root)
        except RecursionError:
            pass
        return None

    def _of_sum(self, node: Node) -> list[Node]:
        """The arrays whose squares add up to it; none if there are no such."""
        match self._unfolded(node):
            case Node("+", (left, right)):
                first, second = self._of_sum(left), self._of_sum(right)
                return first + second if first and second else []
            case Node("sum", (inner,), None):
                return self._bases(inner)
            case Node("mean", (inner,), None):
                return [Node("_per_entry", (each,)) for each in self._bases(inner)]
            case Node("*", (Node("number", _, factor), inner)) if factor > 0:
                return _times(self._of_sum(inner), factor**0.5)
            case Node("*" | "/" as kind, (inner, Node("number", _, factor))) if factor > 0:
                return _times(self._of_sum(inner), factor ** (0.5 if kind == "*" else -0.5))
            case other:
                return [
                    part for base in self._bases(other) for part in self._of_root(base) or [base]
                ]

    def _of_root(self, node: Node) -> list[Node]:
        match self._unfolded(node):
            case Node("norm", (inner,), None):
                return [inner]
            case Node("sqrt", (inner,)):
                return self._of_sum(inner)
            case Node("*", (Node("number", _, factor), inner)) if factor > 0:
                return _times(self._of_root(inner), factor)
            case Node("*" | "/" as kind, (inner, Node("number", _, factor))) if factor > 0:
                return _times(self._of_root(inner), factor if kind == "*" else 1 / factor)
        return []

    def _bases(self, node: Node) -> list[Node]:
        """r, if this is r² for each entry."""
        match self._unfolded(node):
            case Node("**" | "pow", (base, Node("number", _, 2.0))):
                return [base]
            case Node("*", (left, right)) if left == right:
                return [left]
        return []

    def _unfolded(self, node: Node) -> Node:
        self._left -= 1
        return node.unfolded(self._trees) if self._left > 0 else Node("")


def _times(arrays: list[Node], factor: float) -> list[Node]:
    return [Node("*", (each, Node("number", (), factor))) for each in arrays]
