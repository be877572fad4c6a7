"""A command-line program as a black box."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penaltydfo.errors import EvaluationFailed
from penaltydfo.text import decode

_PLACEHOLDER = re.compile(r"\{\{\s*(.+?)\s*\}\}")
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
            said = decode((folder / "stderr.txt").read_bytes()[-2000:]).strip().splitlines()
            last = f"; it said: {said[-1][:200]}" if said else ""
            program = Path(self._command[0]).name
            raise EvaluationFailed(f"{program} {failure}{last}; see {folder}") from None
        if not self._keep:
            shutil.rmtree(folder, ignore_errors=True)
        return output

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
        with (
            (folder / self._input).open("rb") as stdin,
            (folder / "stdout.txt").open("wb") as stdout,
            (folder / "stderr.txt").open("wb") as stderr,
        ):
            process = subprocess.Popen(
                self._command, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr,
                start_new_session=True,
            )  # fmt: skip
        try:
            status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            raise EvaluationFailed(f"timed out after {self._timeout:g} s") from None
        finally:
            _end_with_children(process)
        if status:
            how = f"exited with status {status}" if status > 0 else f"died of signal {-status}"
            raise EvaluationFailed(how)

    def _read(self, folder: Path) -> Any:
        try:
            output = self._parser(decode((folder / self._output).read_bytes()))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise EvaluationFailed(f"left no usable output in {self._output} ({cause})") from None
        if not _is_finite(output):
            raise EvaluationFailed("gave a value that is not a finite number")
        return output


def _end_with_children(process: "subprocess.Popen[bytes]") -> None:
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _is_finite(output: Any) -> bool:
    if isinstance(output, Mapping):
        return all(map(_is_finite, output.values()))
    if isinstance(output, list | tuple):
        return all(map(_is_finite, output))
    if isinstance(output, float | np.floating | np.ndarray):
        return bool(np.isfinite(output).all())
    return output is not None  # JSON writers put null for NaN
