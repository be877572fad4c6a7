"""One call of the black box, wherever it runs. Workers import this, so it stays light."""

import os
import pickle
import socket
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle

from penaltydfo.errors import (
    EvaluationFailed,
    OutOfMemory,
    OutputError,
    OwnFault,
    describe,
    place_of,
)
from penaltydfo.evaluation.program.folders import Visit, visit
from penaltydfo.problem.answer import Answer, Failure
from penaltydfo.problem.outputs import Outputs, Printed
from penaltydfo.support.arrays import Array
from penaltydfo.support.offspring import new_tag, solve_tag


class Request(NamedTuple):
    x: Array
    number: int = 0  # in the history; 0 if its folder is not wanted
    wants_programs: bool = False  # whether those that run should describe themselves


class ProgramFailed(EvaluationFailed):
    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure


@dataclass
class Call:
    simulation: Callable[[Array], Outputs]
    skip_errors: bool
    journal: str = ""  # the path of the solve's
    tag: str = field(default_factory=new_tag)  # of this solve
    host: str = field(default_factory=socket.gethostname)  # of the solver

    def __call__(self, job: Request) -> Answer:
        this = Visit(self.tag, job.number, self.host, self.journal, job.wants_programs)
        outer_solve, outer_visit = solve_tag.set(self.tag), visit.set(this)
        try:
            outputs = self.simulation(job.x)
            doubts = doubts_in(this.printouts, self.simulation)
            return Answer(outputs, None, this.folders, tuple(this.programs), this.said, doubts)
        except (Exception, SystemExit) as error:
            is_about_the_point = not isinstance(error, OutputError | OutOfMemory | OwnFault)
            is_skipped = self.skip_errors and is_about_the_point
            if not (is_skipped or isinstance(error, EvaluationFailed)):
                raise
            if isinstance(error, ProgramFailed):
                failure = error.failure._replace(cause=error.failure.cause + place_of(error))
            else:
                failure = Failure.of_text(
                    describe(error) + f"; it said: {this.said}" * bool(this.said)
                )
            failure = failure._replace(folder=failure.folder or next(reversed(this.folders), ""))
            return Answer({}, failure, this.folders, tuple(this.programs))
        finally:
            solve_tag.reset(outer_solve)
            visit.reset(outer_visit)

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle, which process pools use, cannot carry lambdas; cloudpickle can."""
        return PackedCall, astuple(self.packed)

    @cached_property
    def packed(self) -> "PackedCall":
        try:
            packed = cloudpickle.dumps(self.simulation)
            return PackedCall(packed, self.skip_errors, self.journal, self.tag, self.host)
        except Exception as error:
            raise TypeError(
                f"the function cannot be sent to a worker process ({error}). Create such objects "
                "inside the function, or pass a ThreadPoolExecutor as workers"
            ) from error


def doubts_in(printouts: list[Printed], simulation: Any) -> dict[str, str]:
    used, units = getattr(simulation, "used", ()), getattr(simulation, "units", {})
    return {name: text for each in printouts for name, text in each.warnings(used, units).items()}


@dataclass(frozen=True)
class PackedCall:
    """A call on its way to another process. Only the one that evaluates it loads its modules."""

    simulation: bytes
    skip_errors: bool
    journal: str
    tag: str
    host: str

    def __call__(self, job: Request) -> "Answer | PackedError":
        try:
            return _unpack(self)(job)
        except (Exception, SystemExit) as error:
            return PackedError(error)


@lru_cache(maxsize=4)
def _unpack(call: PackedCall) -> Call:
    return Call(pickle.loads(call.simulation), *astuple(call)[1:])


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
