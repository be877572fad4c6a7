"""A program's commands, which run in turn in one folder."""

import os
import shutil
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from penaltydfo.evaluation.program.deck import Deck, Places
from penaltydfo.problem.answer import Blame, Failure
from penaltydfo.support import watchdog
from penaltydfo.support.offspring import ended_with_us, new_tag, out_of_reach, tagged

STDOUT, STDERR = "stdout.txt", "stderr.txt"


class Beside(NamedTuple):
    """A word of a command that names a file beside a study. One that the run has made wins."""

    word: str
    path: Path
    is_copied: bool = False  # into the run's folder, since the command might write to it

    def __str__(self) -> str:
        return str(self.path)

    def within(self, folder: Path) -> str:
        own = folder / self.word
        if self.is_copied and not own.exists():
            own.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(self.path, own)
        return self.word if own.exists() else str(self.path)


class Command:
    """After the first, a path that is not there yet may be what an earlier command builds."""

    def __init__(self, words: Any, is_first: bool) -> None:
        if not _is_list(words) or not words or any(map(_is_list, words)):
            raise TypeError(
                f"command must be a list, such as ['solver', '-b'], or a list of those, "
                f"not {words!r}"
            )
        program, *arguments = map(str, words)
        is_relative = os.path.dirname(program) and not os.path.isabs(program)
        if (found := shutil.which(program)) is None and (is_first or not is_relative):
            raise ValueError(f"the program {program!r} was not found, or is not executable")
        self.words = [os.path.abspath(found) if found else program, *arguments]
        self.arguments = [Deck(word) for word in arguments]
        self.title = Path(self.words[0]).name
        self._beside = {i: word for i, word in enumerate(words) if isinstance(word, Beside)}
        self._in_the_folder = words[0].word if 0 in self._beside else program if is_relative else ""

    def filled(self, x: Sequence[float], places: Places, folder: Path) -> list[str]:
        """The program is given in full: Windows would not look for it in the run's folder."""
        own = self._in_the_folder and shutil.which(str(folder / self._in_the_folder))
        return [own or str(folder / self.words[0])] + [
            self._beside[place].within(folder) if place in self._beside else word.fill(x, places)
            for place, word in enumerate(self.arguments, 1)
        ]


def read_commands(given: Any) -> list[Command]:
    are_several = _is_list(given) and len(given) > 0 and all(map(_is_list, given))
    return [
        Command(each, not place) for place, each in enumerate(given if are_several else [given])
    ]


class Session:
    """The commands of one run. They share its time-out, and the files of its streams."""

    def __init__(self, folder: Path, stdin: str, timeout: float | None) -> None:
        self._folder, self._stdin, self._timeout = folder, folder / stdin, timeout
        self._started, self._mode = time.monotonic(), "wb"

    def run(self, words: list[str]) -> Failure | None:
        tag, folder, status = new_tag(), self._folder, None
        with (
            open(self._stdin if self._stdin.exists() else os.devnull, "rb") as stdin,
            (folder / STDOUT).open(self._mode) as stdout,
            (folder / STDERR).open(self._mode) as stderr,
        ):
            try:
                process = subprocess.Popen(
                    words, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr,
                    env=os.environ | tagged(tag) | {"PWD": str(folder)}, **out_of_reach(),
                )  # fmt: skip
            except OSError as error:
                if not Path(words[0]).is_relative_to(folder):
                    raise
                return Failure(f"could not be started: {error.strerror}")
        self._mode = "ab"
        try:
            with ended_with_us(process.pid):
                spent = time.monotonic() - self._started
                status = process.wait(self._timeout and self._timeout - spent)
        except subprocess.TimeoutExpired:
            seconds = self._timeout or 0.0
            return Failure(f"timed out after {seconds:g} s", Blame.TIMEOUT, timeout=seconds)
        finally:
            # A server that a good run detached may be serving other runs. It ends when we do.
            watchdog.end(process.pid, *([] if status == 0 else [tag]))
            process.wait()
        return Failure.of_exit(status) if status else None


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | os.PathLike | Beside)
