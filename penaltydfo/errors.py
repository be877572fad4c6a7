"""The exceptions that cross layers, and how any exception is put into one line."""

import dis
import os
import sys
import sysconfig
import traceback
from pathlib import Path

_LIBRARIES = ("stdlib", "purelib", "platlib")
_OUR_TOOLS = {"penaltydfo", "numpy", "scipy", "highspy", "daqp", "rich", *sys.stdlib_module_names}
_CALLERS_OF_THE_USER = ("penaltydfo.evaluation.call", "penaltydfo.evaluation.workers")


class EvaluationFailed(Exception):
    """Raise this from your function to say that it has no value at this point."""


class OutputError(ValueError):
    """The user's function returned something that can never be used, whatever the point."""


class OutputTypeError(OutputError, TypeError):
    """The user's function returned something that is not made of real numbers."""


class JournalError(ValueError):
    """The journal cannot be read, locked or extended. The file is left as it was."""


class StartFailed(ValueError):
    """No run has worked, and the start has failed."""


class WorkersLost(RuntimeError):
    """The executor or cluster that ran the evaluations has gone."""


class OutOfMemory(MemoryError):
    """Our own, while a run's output is read. It says nothing about the design."""


class OwnFault(RuntimeError):
    """A bug of penaltydfo. It says nothing about the simulation or the design."""

    @classmethod
    def behind(cls, error: BaseException) -> "OwnFault":
        place = traceback.extract_tb(error.__traceback__)
        last = next(each for each in reversed(place) if each.filename.startswith(_package()))
        return cls(
            f"a fault in penaltydfo itself, not in the simulation ({type(error).__name__}: "
            f"{error}; {Path(last.filename).name}, line {last.lineno})"
        )


def is_our_fault(error: BaseException) -> bool:
    """It comes neither from the user's code, nor from the system, nor from a `raise` of ours."""
    if isinstance(error, OSError | MemoryError | Warning) or error.__cause__ is not None:
        return False
    modules, trace = list[str](), error.__traceback__
    while trace:
        modules.append(trace.tb_frame.f_globals.get("__name__", ""))
        last_operation = dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]]
        trace = trace.tb_next
    is_foreign = (each.partition(".")[0] not in _OUR_TOOLS for each in modules)
    if any(is_foreign) or any(each.startswith(_CALLERS_OF_THE_USER) for each in modules):
        return False
    is_meant = modules[-1].startswith("penaltydfo") and last_operation == "RAISE_VARARGS"
    return isinstance(error, AssertionError) or not is_meant


def is_our_memory(error: BaseException) -> bool:
    """Whether we ran out of it, and not the user's function, here or on a worker."""
    modules = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    is_in_a_call = error.__cause__ is not None or "penaltydfo.evaluation.call" in modules
    return isinstance(error, OutOfMemory) or (isinstance(error, MemoryError) and not is_in_a_call)


def describe(error: BaseException) -> str:
    is_plain = isinstance(error, EvaluationFailed) and str(error)
    parts = [str(error)] if is_plain else [type(error).__name__, str(error)]
    return ": ".join(filter(None, parts)) + place_of(error)


def place_of(error: BaseException) -> str:
    """The last line of the user's own code that it passed through, in brackets."""
    not_theirs = (_package(), *map(sysconfig.get_path, _LIBRARIES))
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.line and not frame.filename.startswith(not_theirs)]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""


def _package() -> str:
    return f"{Path(__file__).parent}{os.sep}"
