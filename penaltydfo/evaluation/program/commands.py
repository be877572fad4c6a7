"""A program's commands, which run in turn in one folder."""

import os
import shutil
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from penaltydfo.evaluation.program.deck import Deck, Places
from penaltydfo.problem.answer import Blame, Failure
from penaltydfo.support import watchdog
from penaltydfo.support.offspring import ended_with_us, new_tag, tagged

STDOUT, STDERR = "stdout.txt", "stderr.txt"


class Command:
    """After the first, a path that is not there yet may be what an earlier command builds."""

    def __init__(self, words: Any, is_first: bool) -> None:
        if not _is_list(words) or not words or any(map(_is_list, words)):
            raise TypeError(
                f"command must be a list, such as ['solver', '-b'], or a list of those, "
                f"not {words!r}"
            )
        program, *arguments = map(str, words)
        is_built = not is_first and os.path.dirname(program) and not os.path.isabs(program)
        if (found := shutil.which(program)) is None and not is_built:
            raise ValueError(f"the program {program!r} was not found, or is not executable")
        self.words = [os.path.abspath(found) if found else program, *arguments]
        self.arguments = [Deck(word) for word in arguments]
        self.title = Path(self.words[0]).name

    def filled(self, x: Sequence[float], places: Places) -> list[str]:
        return [self.words[0], *(word.fill(x, places) for word in self.arguments)]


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
                    start_new_session=True, env=os.environ | tagged(tag) | {"PWD": str(folder)},
                )  # fmt: skip
            except OSError as error:
                if os.path.isabs(words[0]):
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
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | os.PathLike)
