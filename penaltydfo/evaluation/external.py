"""A command-line program as a black box."""

import copy
import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penaltydfo.errors import EvaluationFailed
from penaltydfo.evaluation import watchdog
from penaltydfo.evaluation.call import how_it_ended
from penaltydfo.evaluation.offspring import ended_with_us, new_tag, tagged
from penaltydfo.text import decode

_PLACEHOLDER = re.compile(r"\{\{\s*(.+?)\s*\}\}")
_SCRIPTS = (".py", ".sh", ".bat", ".ps1", ".pl", ".rb", ".r", ".m", ".jl", ".js", ".tcl", ".jar")
_LAST_WORDS = 2000  # bytes of standard error that are read for a failure's cause
PathLike = str | os.PathLike[str]


class ExternalProgram:
    """Runs a program once per point, in a folder of its own. Use it as `fun` or `objective`.

    A run fails if the program exits with a non-zero status, runs out of time, or leaves output
    that is unreadable or not finite. A failed run keeps its folder, with `stderr.txt`.

    Args:
        command: the program and its arguments. No shell is involved.
        names: the variables' names, for the template and the JSON input.
        template: a text file in which `{{name}}` or `{{x[0]}}` stands for a variable. Without
            one, the input is `{"x": [...], "variables": {name: value}}`.
        input_file: the input's name in the folder: by default the template's, or `input.json`.
            The program gets the same text on its standard input.
        output_file: the file in the folder that holds the output; by default standard output.
        parser: turns the output's text into what `fun` should return; by default `json.loads`.
        files: files to copy into the folder before each run.
        timeout: seconds after which the program and its children are ended.
        folder: where the runs' folders are made; by default the system's temporary folder.
        keep: whether to keep the folders of successful runs too.
    """

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        names: Sequence[str] = (),
        template: PathLike | None = None,
        input_file: str | None = None,
        output_file: str | None = None,
        parser: Callable[[str], Any] = json.loads,
        files: Sequence[PathLike] = (),
        timeout: float | None = None,
        folder: PathLike | None = None,
        keep: bool = False,
    ) -> None:
        if isinstance(command, str | os.PathLike) or not command:
            raise TypeError(f"command must be a list, such as ['solver', '-b'], not {command!r}")
        program, *arguments = (str(part) for part in command)
        if (found := shutil.which(program)) is None:
            raise ValueError(f"the program {program!r} was not found, or is not executable")
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
        self._command = [os.path.abspath(found), *arguments]
        self._names = list(names)
        self._files = [Path(file).absolute() for file in files]
        for file in [*self._files, *([Path(template)] if template else [])]:
            if not file.is_file():
                raise ValueError(f"the file {file} does not exist")
        self._template_path = Path(template).absolute() if template else None
        self._template = decode(Path(template).read_bytes()) if template else None
        self._input = input_file or (Path(template).name if template else "input.json")
        self._output = output_file or "stdout.txt"
        self._parser, self._timeout, self._keep = parser, timeout, keep
        self._folder = None if folder is None else Path(folder).absolute()
        self._check_placeholders()

    def __call__(self, x: ArrayLike) -> Any:
        text = self._input_text(np.asarray(x, dtype=float).ravel().tolist())
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="penaltydfo-run-", dir=self._folder))
        for file in self._files:
            shutil.copy(file, folder)
        (folder / self._input).write_bytes(text.encode())
        try:
            self._run(folder)
            output = self._read(folder)
        except EvaluationFailed as failure:
            said = _last_line(folder / "stderr.txt")
            last = f"; it said: {said}" if said else ""
            raise EvaluationFailed(f"{self.title} {failure}{last}; see {folder}") from None
        if not self._keep:
            shutil.rmtree(folder, ignore_errors=True)
        return output

    # The rest serves the solver, and is not public.

    @property
    def title(self) -> str:
        return Path(self._command[0]).name

    @property
    def names(self) -> list[str]:
        return self._names

    @property
    def parser(self) -> Callable[[str], Any]:
        return self._parser

    def renamed(self, names: Sequence[str]) -> "ExternalProgram":
        program = copy.copy(self)
        program._names = list(names)
        return program

    def unused_places(self, count: int) -> list[int]:
        """The entries of x that the template has no placeholder for."""
        if self._template is None:
            return []
        wanted = set(_PLACEHOLDER.findall(self._template))
        return [i for i in range(count) if not wanted & {f"x[{i}]", *self._names[i : i + 1]}]

    def ingredients(self) -> dict[str, str]:
        """A digest of each thing that decides the program's answers, under a name for people.

        Files count by their contents, so that a project may be moved.
        """
        program, *arguments = self._command
        scripts = [program, *filter(_is_script, arguments)]
        words = [Path(word).name if word in scripts else word for word in self._command]
        setup = json.dumps([words, self._names, self._input, self._output])
        found = {f"the command {self.title}": hashlib.sha256(setup.encode()).hexdigest()}
        if self._template is not None:
            text = "\n".join(self._template.splitlines())
            found[f"the template {self._input}"] = hashlib.sha256(text.encode()).hexdigest()
        for path in [*map(Path, scripts), *self._files]:
            if os.access(path, os.R_OK):
                with path.open("rb") as file:
                    digest = hashlib.file_digest(file, "sha256").hexdigest()
                found[f"the file {path.name}"] = digest
        return found

    def sources(self) -> list[Path]:
        """The files that it is made of, which no output may replace."""
        named = [Path(word) for word in self._command if os.path.isabs(word)]
        return [*named, *self._files, *filter(None, [self._template_path])]

    def _check_placeholders(self) -> None:
        if self._template is None:
            return
        wanted = set(_PLACEHOLDER.findall(self._template))
        for name in sorted(wanted - set(self._names)):
            if not re.fullmatch(r"x\[\d+\]", name):
                raise ValueError(f"the template has {{{{{name}}}}}, but names is {self._names}")
        if not wanted:
            raise ValueError("the template has no {{name}} or {{x[0]}} placeholder")

    def _input_text(self, x: list[float]) -> str:
        if self._names and len(self._names) != len(x):
            raise ValueError(f"names has {len(self._names)} entries, but x has {len(x)}")
        named = dict(zip(self._names, x, strict=False))
        if self._template is None:
            return json.dumps({"x": x, "variables": named})
        named |= {f"x[{i}]": value for i, value in enumerate(x)}
        return _PLACEHOLDER.sub(lambda found: repr(named[found[1]]), self._template)

    def _run(self, folder: Path) -> None:
        tag = new_tag()
        with (
            (folder / self._input).open("rb") as stdin,
            (folder / "stdout.txt").open("wb") as stdout,
            (folder / "stderr.txt").open("wb") as stderr,
        ):
            process = subprocess.Popen(
                self._command, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr,
                start_new_session=True, env=os.environ | tagged(tag),
            )  # fmt: skip
        status = None
        try:
            with ended_with_us(process.pid):
                status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            raise EvaluationFailed(f"timed out after {self._timeout:g} s") from None
        finally:
            # A server that a good run detached may be serving other runs. It ends when we do.
            watchdog.end(process.pid, *([] if status == 0 else [tag]))
            process.wait()
        if status:
            raise EvaluationFailed(how_it_ended(status))

    def _read(self, folder: Path) -> Any:
        try:
            output = self._parser(decode((folder / self._output).read_bytes()))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise EvaluationFailed(f"left no usable output in {self._output} ({cause})") from None
        if not _is_finite(output):
            raise EvaluationFailed("gave a value that is not a finite number")
        return output


def _is_script(word: str) -> bool:
    """Other files on the command line may be logs, which change by themselves."""
    exists = os.path.isabs(word) and os.path.isfile(word)
    return exists and (word.lower().endswith(_SCRIPTS) or os.access(word, os.X_OK))


def _last_line(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LAST_WORDS))
            lines = decode(file.read(_LAST_WORDS)).strip().splitlines()
    except OSError:  # the program has cleared its folder
        return ""
    return lines[-1][:200] if lines else ""


def _is_finite(output: Any) -> bool:
    if isinstance(output, Mapping):
        return all(map(_is_finite, output.values()))
    if isinstance(output, list | tuple):
        return all(map(_is_finite, output))
    if isinstance(output, float | np.floating | np.ndarray):
        return bool(np.isfinite(output).all())
    return output is not None  # JSON writers put null for NaN
