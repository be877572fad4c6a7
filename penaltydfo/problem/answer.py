"""What one run of the simulation comes to: outputs, or a failure. Workers import this."""

import math
import re
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from penaltydfo.problem.outputs import Outputs

# SIGHUP, SIGINT, SIGKILL and SIGTERM, as we, a shell and the subprocess module report them.
_KILLED = re.compile(
    r"died of signal (1|2|9|15)\b|status (129|130|137|143)\b|Signals\.SIG(HUP|INT|KILL|TERM)"
)
_TIMED_OUT = re.compile(r"timed out after ([\d.]+(?:e[-+]\d+)?) s\b")
_FROM_OUTSIDE = (-1, -2, -9, -15, 129, 130, 137, 143, 0xC000013A)  # the last is Windows' Ctrl-C


class Blame(Enum):
    DESIGN = "design"
    SIGNAL = "signal"  # from outside, which says nothing about the design
    WORKER = "worker"  # its process died
    TIMEOUT = "timeout"
    FORMULA = "formula"  # the run itself worked, and the journal keeps its outputs


class Failure(NamedTuple):
    cause: str
    blame: Blame = Blame.DESIGN
    folder: str = ""
    timeout: float = math.inf  # the seconds that it was given, if they ran out

    def __str__(self) -> str:
        return self.cause + f"; see {self.folder}" * bool(self.folder)

    @classmethod
    def of_exit(cls, status: int, blame: Blame = Blame.DESIGN) -> "Failure":
        how = f"died of signal {-status}" if status < 0 else f"exited with status {status}"
        return cls(how, Blame.SIGNAL if status in _FROM_OUTSIDE else blame)

    @classmethod
    def of_text(cls, text: str) -> "Failure":
        """Where only words are left: in a user's exception, and in the journals of 0.2.0."""
        cause, _, folder = text.partition("; see ")
        if found := _TIMED_OUT.search(cause):
            return cls(cause, Blame.TIMEOUT, folder, float(found[1]))
        return cls(
            cause or "failed", Blame.SIGNAL if _KILLED.search(text) else Blame.DESIGN, folder
        )


class Witnessed(NamedTuple):
    """An external program, as it was called."""

    title: str
    names: list[str]  # its own for the variables, if it takes them by position
    unused: list[str]  # the variables that its templates lack
    timeout: float
    ingredients: dict[str, str]  # a digest of each thing that decides its answers


class Answer(NamedTuple):
    outputs: Outputs = {}
    failure: Failure | None = None
    folders: Mapping[str, bool] = {}  # in which programs ran, and whether each is kept anyway
    programs: tuple[Witnessed, ...] = ()  # if they were asked for
    said: str = ""  # an error that a program printed, although it ended well
    doubts: dict[str, str] = {}  # about how an output was read

    @property
    def folder(self) -> str:
        return next(iter(self.folders), "")

    def is_blamed_on(self, *blames: Blame) -> bool:
        return self.failure is not None and self.failure.blame in blames


def failed(cause: str) -> Answer:
    return Answer(failure=Failure(cause))
