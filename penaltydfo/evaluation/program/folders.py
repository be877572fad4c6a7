"""The folders of a program's runs: numbered by evaluation, and kept while they may be the best.

A folder that may be removed holds a mark that names its journal. So a later solve can clear up
after one that was killed, and nothing else is ever deleted.
"""

import itertools
import os
import shutil
import socket
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from penaltydfo.problem.answer import Answer, Witnessed
from penaltydfo.problem.outputs import Printed
from penaltydfo.problem.values.ranking import Standing

_PREFIX, _MARK = "penaltydfo-run-", ".penaltydfo-owner"
_RUNNERS_UP = 20


@dataclass
class Visit:
    """One evaluation, as the programs in it see it."""

    solve: str = ""
    number: int = 0  # in the history; 0 for a check, or outside any solve
    host: str = ""  # of the solver
    journal: str = ""
    wants_programs: bool = False
    said: str = ""
    folders: dict[str, bool] = field(default_factory=dict)  # whether each is kept anyway
    programs: list[Witnessed] = field(default_factory=list)
    printouts: list[Printed] = field(default_factory=list)


visit: ContextVar[Visit] = ContextVar("visit")


def make(parent: Path | None, keep: bool) -> Path:
    """A new one. A number that an earlier run has taken gets a suffix."""
    now = visit.get(Visit())
    if parent is None and now.number:
        parent = Path(tempfile.gettempdir(), _PREFIX + now.solve[1:13])
        parent.mkdir(0o700, exist_ok=True)
    base = parent or Path(tempfile.gettempdir())
    base.mkdir(parents=True, exist_ok=True)
    stem = f"{now.number:04}" if now.number else _PREFIX + os.urandom(6).hex()
    for copy in itertools.count(1):
        with suppress(FileExistsError):
            (folder := base / (stem + f"-{copy}" * (copy > 1))).mkdir(0o777 if parent else 0o700)
            break
    if now.journal and not keep:
        (folder / _MARK).write_bytes(
            _owner(now.journal, base) + f"{now.solve} {now.number}".encode()
        )
    return folder


def hand_over(folder: Path, keep: bool) -> None:
    """After a successful run. Only the solver knows which is the best, if it can reach it."""
    now = visit.get(Visit())
    if now.number and (keep or now.host == socket.gethostname()):
        now.folders[str(folder)] = keep
    elif not keep:
        shutil.rmtree(folder, ignore_errors=True)


def keep_for_good(folder: Path | str) -> None:
    with suppress(OSError):
        Path(folder, _MARK).unlink()


def _owner(journal: str, parent: Path) -> bytes:
    """A mark's first line; the second names the evaluation."""
    with suppress(ValueError):  # on another drive
        journal = os.path.relpath(journal, parent)
    return os.fsencode(journal) + b"\n"


def sweep(journal: str, best: str, recorded: Iterable[str]) -> None:
    """Remove what solves on this journal left beside these folders, but for the best design's."""
    spared = b""
    with suppress(OSError):
        spared = Path(best, _MARK).read_bytes().rpartition(b"\n")[2] if best else b""
    for parent in {Path(each).parent for each in (best, *recorded) if each}:
        for mark in parent.glob(f"*/{_MARK}"):
            with suppress(OSError):
                owner, newline, evaluation = mark.read_bytes().rpartition(b"\n")
                if owner + newline == _owner(journal, parent) and evaluation != spared:
                    shutil.rmtree(mark.parent, ignore_errors=True)


class Keeper:
    """Removes folders once they cannot be the best design's."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[Standing, list[str]]] = {}  # by the evaluation's first folder
        self.expects_luck = False  # so that a runner-up may be returned

    def add(self, answer: Answer, standing: Standing) -> None:
        spare = [folder for folder, is_kept in answer.folders.items() if not is_kept]
        if answer.failure:
            for folder in spare:
                keep_for_good(folder)
        elif spare:
            self._held[answer.folder] = standing, spare

    def prune(self, spared: set[str]) -> None:
        """What counts as feasible may yet change, so keep the best for every such tolerance."""
        lowest, ranked = float("inf"), sorted(self._held.items(), key=lambda pair: pair[1][0])
        for name, (standing, _) in ranked[_RUNNERS_UP * self.expects_luck :]:
            if standing.objective >= lowest and name not in spared:
                self._remove(name)
            lowest = min(lowest, standing.objective)

    def keep_only(self, best: str) -> None:
        for name in set(self._held) - {best}:
            self._remove(name)

    def _remove(self, name: str) -> None:
        for folder in self._held.pop(name)[1]:
            shutil.rmtree(folder, ignore_errors=True)
