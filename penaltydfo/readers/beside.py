"""Which words of a study's commands name files beside it, which no run may change."""

import os
import re
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

from penaltydfo.evaluation.program.commands import Beside
from penaltydfo.evaluation.program.external import SCRIPTS, is_script

_OUTPUT_FLAG = re.compile(r"--?(o|of|out|output|out-?file|output[-_]file)", re.I)
_INTERPRETER = re.compile(
    r"(py|python|pypy|(ba|z|da)?sh|pwsh|perl|ruby|rscript|julia|node|java|tclsh|octave|uv|env"
    r"|mpirun|mpiexec|srun)[\d.]*(\.exe)?",
    re.I,
)


def located(commands: list[Any], here: Path, copied: Collection[str]) -> list[Any]:
    """`copied` are the names that the run's folder gets anyway."""
    if not all(isinstance(c, list) and c and list not in map(type, c) for c in commands):
        return commands  # which are refused with their cause
    words = [list(map(str, command)) for command in commands]
    return [
        [
            _program(command[0], here, not place),
            *_arguments(command, words[place + 1 :], here, copied),
        ]
        for place, command in enumerate(words)
    ]


def _program(word: str, here: Path, is_first: bool) -> str | Beside:
    is_ours = (is_first and os.path.dirname(word)) or shutil.which(str(here / word))
    return Beside(word, here / word) if is_ours else word


def _arguments(
    command: list[str], later: list[list[str]], here: Path, copied: Collection[str]
) -> list[str | Beside]:
    """The script that a command runs stays where it is, so that it finds the files beside it.
    Any other may be an output, so the command gets a copy; or nothing, if it is sure to be one.
    """
    built, mentioned = ({Path(w) for each in later for w in each[:end]} for end in (1, None))
    is_interpreter = _INTERPRETER.fullmatch(Path(command[0]).name)
    found: list[str | Beside] = []
    for before, word in zip(command, command[1:], strict=False):
        path = Path(word)
        is_output = _OUTPUT_FLAG.fullmatch(before) or path in built
        is_beside = not path.is_absolute() and is_script(str(here / word))
        if is_output or not is_beside or word in copied or path.parts[0] in copied:
            found.append(word)
        else:
            is_run = (
                Beside not in map(type, found)
                and (word.lower().endswith(SCRIPTS) or os.path.dirname(word))
                and (is_interpreter or path not in mentioned)
            )
            found.append(Beside(word, here / word, not (is_run or ".." in path.parts)))
    return found
