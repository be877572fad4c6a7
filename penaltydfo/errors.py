"""The exceptions that cross layers, and how any exception is put into one line."""

import os
import sysconfig
import traceback
from pathlib import Path

_LIBRARIES = ("stdlib", "purelib", "platlib")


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
    not_theirs = (f"{Path(__file__).parent}{os.sep}", *map(sysconfig.get_path, _LIBRARIES))
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.line and not frame.filename.startswith(not_theirs)]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
