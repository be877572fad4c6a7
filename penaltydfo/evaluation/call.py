"""One call of the black box, wherever it runs. Workers import this, so it stays light."""

import os
import pickle
import re
import socket
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle

from penaltydfo.errors import EvaluationFailed, OutputError, describe
from penaltydfo.evaluation.program.folders import Visit, visit
from penaltydfo.problem.black_box import Block, Outputs
from penaltydfo.support.arrays import Array
from penaltydfo.support.offspring import new_tag, solve_tag

Answer = Outputs | str  # the outputs, or the cause of a failure

# SIGHUP, SIGINT, SIGKILL and SIGTERM, as we, a shell and the subprocess module report them.
_KILLED = re.compile(
    r"died of signal (1|2|9|15)\b|status (129|130|137|143)\b|Signals\.SIG(HUP|INT|KILL|TERM)"
)


class Job(NamedTuple):
    x: Array
    number: int = 0  # in the history; 0 for a check


class InFolders(dict[str, Block]):
    """A reading for which programs ran in these folders; and whether each is kept anyway."""

    folders: dict[str, bool]


def folders_of(answer: Answer) -> dict[str, bool]:
    return answer.folders if isinstance(answer, InFolders) else {}


def with_folder(cause: str, folders: dict[str, bool]) -> str:
    return cause + "".join(f"; see {folder}" for folder in list(folders)[-1:])


def was_killed(answer: Answer) -> bool:
    """Whether the cause is a signal from outside, which says nothing about the point.

    It is read from the text because that is all that a journal or a user's wrapper keeps.
    """
    return isinstance(answer, str) and _KILLED.search(answer) is not None


def how_it_ended(status: int) -> str:
    return f"died of signal {-status}" if status < 0 else f"exited with status {status}"


@dataclass
class Call:
    box: Callable[[Array], Outputs]
    skip_errors: bool
    tag: str = field(default_factory=new_tag)  # of this solve
    host: str = field(default_factory=socket.gethostname)  # of the solver

    def __call__(self, job: Job) -> Answer:
        this = Visit(self.tag, job.number, self.host)
        outer_solve, outer_visit = solve_tag.set(self.tag), visit.set(this)
        try:
            reading = self.box(job.x)
        except (Exception, SystemExit) as error:
            is_skipped = self.skip_errors and not isinstance(error, OutputError)
            if not (is_skipped or isinstance(error, EvaluationFailed)):
                raise
            return with_folder(describe(error), this.folders)
        finally:
            solve_tag.reset(outer_solve)
            visit.reset(outer_visit)
        if this.folders:
            reading = InFolders(reading)
            reading.folders = this.folders
        return reading

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle, which process pools use, cannot carry lambdas; cloudpickle can."""
        return PackedCall, (self.packed.box, self.skip_errors, self.tag, self.host)

    @cached_property
    def packed(self) -> "PackedCall":
        try:
            return PackedCall(cloudpickle.dumps(self.box), self.skip_errors, self.tag, self.host)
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
    host: str

    def __call__(self, job: Job) -> "Answer | PackedError":
        try:
            return _unpack(self)(job)
        except (Exception, SystemExit) as error:
            return PackedError(error)


@lru_cache(maxsize=4)
def _unpack(call: PackedCall) -> Call:
    return Call(pickle.loads(call.box), call.skip_errors, call.tag, call.host)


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
