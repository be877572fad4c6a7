"""Named outputs that may be missing, or may not be numbers. Workers import this."""

from collections.abc import Mapping
from typing import Any

from penaltydfo.errors import EvaluationFailed
from penaltydfo.support.text import listing, near_match


class Printed(dict[str, Any]):
    """What a program printed, its chatter included. Asking for what it lacks fails the point."""

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise EvaluationFailed(missing(name, self))
        if isinstance(value := super().__getitem__(name), str):
            raise EvaluationFailed(not_a_number(name, value))
        return value


def missing(name: str, outputs: Mapping[str, Any]) -> str:
    others = f"; there are {listing(list(outputs), 12)}" if outputs else ""
    return f"the output {name!r} is missing{near_match(name, outputs) or others}"


def not_a_number(name: str, text: str) -> str:
    hint = " (it overflowed its field)" if "***" in text else ""
    return f"the output {name!r} is {text[:40]!r}{hint}, not a number"
