"""The folders of a program's runs: numbered by evaluation, and kept while they may be the best."""

import itertools
import shutil
import socket
import tempfile
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

_PREFIX = "penaltydfo-run-"


@dataclass
class Visit:
    """One evaluation, as the programs in it see it."""

    solve: str = ""
    number: int = 0  # in the history; 0 for a check, or outside any solve
    host: str = ""  # of the solver
    folders: dict[str, bool] = field(default_factory=dict)  # whether each is kept anyway


visit: ContextVar[Visit] = ContextVar("visit")


def make(parent: Path | None) -> Path:
    """A new one. A number that an earlier run has taken gets a suffix."""
    now = visit.get(Visit())
    if parent is not None:
        parent.mkdir(parents=True, exist_ok=True)
    if not now.number:
        return Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    if parent is None:
        parent = Path(tempfile.gettempdir(), _PREFIX + now.solve[1:13])
        parent.mkdir(0o700, exist_ok=True)
    for copy in itertools.count(1):
        folder = parent / (f"{now.number:04}" + f"-{copy}" * (copy > 1))
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def hand_over(folder: Path, keep: bool) -> None:
    """After a successful run. Only the solver knows which is the best, if it can reach it."""
    now = visit.get(Visit())
    if now.number and (keep or now.host == socket.gethostname()):
        now.folders[str(folder)] = keep
    elif not keep:
        shutil.rmtree(folder, ignore_errors=True)


@dataclass
class _Candidate:
    violation: float
    objective: float
    folders: list[str]


class Keeper:
    """Removes the folders that this run has made, once they cannot be the best design's."""

    def __init__(self) -> None:
        self._held: dict[str, _Candidate] = {}  # by the evaluation's first folder

    def add(self, folders: dict[str, bool], violation: float, objective: float) -> None:
        if spare := [folder for folder, is_kept in folders.items() if not is_kept]:
            self._held[next(iter(folders))] = _Candidate(violation, objective, spare)

    def prune(self, spared: set[str]) -> None:
        """What counts as feasible may yet change, so keep the best for every such limit."""
        lowest = float("inf")
        for name in sorted(self._held, key=self._standing):
            objective = self._held[name].objective
            if objective >= lowest and name not in spared:
                self._remove(name)
            lowest = min(lowest, objective)

    def keep_only(self, best: str) -> None:
        for name in set(self._held) - {best}:
            self._remove(name)

    def _standing(self, name: str) -> tuple[float, float]:
        return self._held[name].violation, self._held[name].objective

    def _remove(self, name: str) -> None:
        for folder in self._held.pop(name).folders:
            shutil.rmtree(folder, ignore_errors=True)
