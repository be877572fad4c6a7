"""The exceptions that cross layers, and how any exception is put into one line."""

import os
import sysconfig
import traceback
from functools import cache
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


class WorkersLost(RuntimeError):
    """The executor or cluster that ran the evaluations has gone."""


@cache
def is_library(filename: str) -> bool:
    """Whether this is Python's code, an installed package's or ours, and not the user's."""
    folders = (f"{Path(__file__).parent}{os.sep}", *map(sysconfig.get_path, _LIBRARIES))
    return filename.startswith(folders)


def describe(error: BaseException) -> str:
    """The cause, and the last place in the user's own code that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.line and not is_library(frame.filename)]
    cause = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
    if isinstance(error, EvaluationFailed) and str(error):
        cause = str(error)
    return f"{cause} ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else cause
