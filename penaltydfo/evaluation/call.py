"""One call of the black box, wherever it runs. Workers import this, so it stays light."""

import os
import pickle
import re
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from penaltydfo.arrays import Array
from penaltydfo.errors import EvaluationFailed, OutputError, describe
from penaltydfo.evaluation.offspring import new_tag, solve_tag
from penaltydfo.problem.black_box import Reading

Answer = Reading | str  # the outputs, or the cause of a failure

# SIGHUP, SIGINT, SIGKILL and SIGTERM, as we, a shell and the subprocess module report them.
_KILLED = re.compile(
    r"died of signal (1|2|9|15)\b|status (129|130|137|143)\b|Signals\.SIG(HUP|INT|KILL|TERM)"
)


def was_killed(answer: Answer) -> bool:
    """Whether the cause is a signal from outside, which says nothing about the point.

    It is read from the text because that is all that a journal or a user's wrapper keeps.
    """
    return isinstance(answer, str) and _KILLED.search(answer) is not None


def how_it_ended(status: int) -> str:
    return f"died of signal {-status}" if status < 0 else f"exited with status {status}"


@dataclass
class Call:
    box: Callable[[Array], Reading]
    skip_errors: bool
    tag: str = field(default_factory=new_tag)  # of this solve

    def __call__(self, x: Array) -> Answer:
        outer_solve = solve_tag.set(self.tag)
        try:
            return self.box(x)
        except EvaluationFailed as error:
            return describe(error)
        except (Exception, SystemExit) as error:
            if isinstance(error, OutputError) or not self.skip_errors:
                raise
            return describe(error)
        finally:
            solve_tag.reset(outer_solve)

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle, which process pools use, cannot carry lambdas; cloudpickle can."""
        return PackedCall, (self.packed.box, self.skip_errors, self.tag)

    @cached_property
    def packed(self) -> "PackedCall":
        try:
            return PackedCall(cloudpickle.dumps(self.box), self.skip_errors, self.tag)
        except Exception as error:
            raise TypeError(
                f"the function cannot be sent to a worker process ({error}). Create such objects "
                "inside the function, or pass a ThreadPoolExecutor as workers"
            ) from error


@dataclass(frozen=True)
class PackedCall:
    """A call on its way to another process. Only the one that evaluates it loads its modules."""

    box: bytes
    skip_errors: bool
    tag: str

    def __call__(self, x: Array) -> "Answer | PackedError":
        try:
            return _unpack(self)(x)
        except (Exception, SystemExit) as error:
            return PackedError(error)


@lru_cache(maxsize=4)
def _unpack(call: PackedCall) -> Call:
    return Call(pickle.loads(call.box), call.skip_errors, call.tag)


class PackedError:
    """An exception on its way back. Its message arrives even if the exception cannot."""

    def __init__(self, error: BaseException) -> None:
        self._message, self._description = str(error), describe(error)
        self._trace = f"In process {os.getpid()}:\n{''.join(traceback.format_exception(error))}"
        self._forms = []
        for form in (error, (type(error), self._message)):
            with suppress(Exception):
                self._forms.append(cloudpickle.dumps(form))

    def unpack(self) -> BaseException:
        error: BaseException = RuntimeError(self._description)
        for form in self._forms:
            with suppress(Exception):
                found = pickle.loads(form)
                if isinstance(found, tuple):  # its constructor, or an attribute, is in the way
                    found = found[0].__new__(*found)
                if str(found) == self._message:
                    error = found
                    break
        error.__cause__ = RuntimeError(self._trace)
        return error
