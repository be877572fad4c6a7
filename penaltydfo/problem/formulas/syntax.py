"""From a formula's text to a tree of the few things that it may hold."""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from penaltydfo.problem.formulas.functions import ARITY, REDUCTIONS
from penaltydfo.support.text import near_match

_LONGEST, _DEEPEST = 10_000, 250  # characters, and operations within each other
_WORD = re.compile(
    r"`(?P<quoted>[^`]+)`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?P<name>[^\W\d]\w*(?:\.\w+)*)"
    r"|(?P<other>[^-+*/^()\[\],:=\s])"
)
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_ALLOWED = "it may hold numbers, names, + - * / ^, indices, [lists] and functions such as sqrt"


class Node(NamedTuple):
    """`kind` is "number", "name", "quoted", "index", "list", an operator or a function."""

    kind: str
    parts: tuple["Node", ...] = ()
    detail: Any = None  # the number, the name, the index, or a reduction's axis
    at: "Node | None" = None  # the places of a peak's entries

    @property
    def is_peak(self) -> bool:
        """The max or min of a whole array."""
        return self.kind in ("max", "min") and len(self.parts) == 1 and self.detail is None

    def names(self) -> Iterator["Node"]:
        if self.kind in ("name", "quoted"):
            yield self
        for part in (*self.parts, *filter(None, [self.at])):
            yield from part.names()

    def without(self, function: "Node") -> "Node":
        """With that function's argument in its place."""
        if self is function:
            return self.parts[0]
        return self._replace(parts=tuple(each.without(function) for each in self.parts))

    def unfolded(self, trees: Mapping[str, "Node"]) -> "Node":
        """What it stands for, if it only names one of these formulas."""
        node = self
        while node.kind in ("name", "quoted") and node.detail in trees:
            node = trees[node.detail]
        return node


def parse(text: str) -> Node:
    """Raises ValueError with the end of a sentence that begins with the formula."""
    if len(text) > _LONGEST:
        raise ValueError(f"is too long: over {_LONGEST:,} characters")
    reader = _Reader()
    source = " ".join(_WORD.sub(reader.stand_in, text).replace("^", "**").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader.node(ast.parse(source, mode="eval").body, 0)
    except (RecursionError, MemoryError):
        raise ValueError("is nested too deeply") from None
    except SyntaxError as error:
        cause = error.msg if "parenthes" in error.msg or "closed" in error.msg else _ALLOWED
        raise ValueError(f"cannot be read: {cause}") from None


class _Reader:
    """Python's parser sees a stand-in for each word, so `yield` and `a.b` are names like others."""

    def __init__(self) -> None:
        self._words: list[Node] = []

    def stand_in(self, found: re.Match[str]) -> str:
        if found["other"]:
            raise ValueError(f"cannot hold {found['other']!r}: {_ALLOWED}")
        kind = found.lastgroup
        self._words.append(Node(kind or "number", (), found[kind] if kind else float(found[0])))
        return f" w{len(self._words) - 1} "

    def node(self, tree: ast.expr, depth: int) -> Node:
        def within(*trees: ast.expr) -> tuple[Node, ...]:
            return tuple(self.node(each, depth + 1) for each in trees)

        if depth > _DEEPEST:
            raise ValueError(f"has over {_DEEPEST} operations in a chain; split it")
        match tree:
            case ast.Name(id=word):
                return self._words[int(word[1:])]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return Node(_OPERATORS[type(operator)], within(left, right))
            case ast.UnaryOp(ast.UAdd(), operand):
                return within(operand)[0]
            case ast.UnaryOp(ast.USub(), operand):
                return Node("-", (Node("number", (), 0.0), *within(operand)))
            case ast.List(items) if items:
                return Node("list", within(*items))
            case ast.Subscript(array, index):
                axes = index.elts if isinstance(index, ast.Tuple) else [index]
                return Node("index", within(array), tuple(map(self._index, axes)))
            case ast.Call(ast.Name() as word, arguments, keywords):
                return self._call(str(within(word)[0].detail), within(*arguments), keywords, depth)
        raise ValueError(f"cannot be read: {_ALLOWED}")

    def _call(
        self, name: str, arguments: tuple[Node, ...], keywords: list[ast.keyword], depth: int
    ) -> Node:
        if name not in ARITY:
            known = [each for each in ARITY if not each.startswith("_")]
            hint = near_match(name.rpartition(".")[2], known)
            raise ValueError(
                f"calls {name!r}, which is no function"
                + (
                    hint
                    or f". There are {', '.join(known)}; a name with brackets goes in `backticks`"
                )
            )
        least, most = ARITY[name]
        if not least <= len(arguments) <= most:
            raise ValueError(f"gives {name} {len(arguments)} arguments, but it takes {least}")
        given = {each.arg and self._words[int(each.arg[1:])].detail: each for each in keywords}
        if set(given) == {"at"} and Node(name, arguments).is_peak:
            return Node(name, arguments, at=self.node(given["at"].value, depth + 1))
        if given and (set(given) != {"axis"} or name not in REDUCTIONS or len(arguments) > 1):
            raise ValueError(
                f"gives {name} a keyword; there is only axis, as in sum(a, axis=1), or else at, "
                "as in max(a, at=places)"
            )
        return Node(name, arguments, self._whole(given["axis"].value) if given else None)

    def _index(self, tree: ast.expr) -> int | tuple[int | None, ...]:
        """A slice is a tuple, so that a tree can be a key."""
        if not isinstance(tree, ast.Slice):
            return self._whole(tree)
        ends = (tree.lower, tree.upper, tree.step)
        return tuple(self._whole(each) if each else None for each in ends)

    def _whole(self, tree: ast.expr) -> int:
        sign = 1
        if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
            sign, tree = -1, tree.operand
        word = self.node(tree, 0) if isinstance(tree, ast.Name) else Node("")
        if word.kind != "number" or not (word.detail.is_integer() and word.detail < 1e9):
            raise ValueError("has an index that is not a whole number")
        return sign * int(word.detail)
