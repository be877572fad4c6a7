"""A command-line program as a black box."""

import copy
import hashlib
import json
import os
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penaltydfo.evaluation.call import ProgramFailed
from penaltydfo.evaluation.program import folders, printout
from penaltydfo.evaluation.program.complaints import complaint
from penaltydfo.evaluation.program.deck import Deck, Placeholder, Places, places_of
from penaltydfo.evaluation.program.inputs import Inputs, PathLike
from penaltydfo.problem.answer import Blame, Failure, Witnessed
from penaltydfo.problem.outputs import Printed, entries
from penaltydfo.support import watchdog
from penaltydfo.support.offspring import ended_with_us, new_tag, tagged
from penaltydfo.support.text import decode, listing, near_match, normalised

_SCRIPTS = (".py", ".sh", ".bat", ".ps1", ".pl", ".rb", ".r", ".m", ".jl", ".js", ".tcl", ".jar")
_RUNNABLE = (b"#!", b"\x7fELF", b"MZ\x90", b"\xcf\xfa\xed\xfe")  # how such files begin
_LARGEST_OUTPUT = 200_000_000  # bytes


class ExternalProgram:
    """Runs a program once per point, in a folder of its own. Use it as `fun` or `objective`, or
    as a study's simulation.

    A run fails if the program exits with a non-zero status, runs out of time, or leaves output
    that is unreadable or not finite. A failed run keeps its folder, with `stderr.txt`.

    Args:
        command: the program and its arguments, which may hold placeholders. No shell is involved.
        names: the variables' names, for the placeholders and the JSON input. A study gives its own.
        template: a file, or several, in which `{{name}}`, `{{name:10.4E}}` or `{{x[0]}}` stands for
            a variable. Without one, the input is `{"x": [...], "variables": {name: value}}`.
        input_file: the input's path in the folder, or one for each template: by default the
            template's name, or `input.json`. The first is also the standard input.
        output_file: the file in the folder that holds the output; by default standard output.
        parser: turns the output's text into what `fun` should return. By default the output is
            JSON, or has lines such as `name = 1.5`.
        files: files and folders to copy into the folder before each run.
        timeout: seconds after which the program and its children are ended.
        folder: where the runs' folders are made; by default in the system's temporary folder.
        keep: whether to keep the folders of all successful runs, and not only the best one's.
        patterns: for outputs that need one, a regular expression with a group around the number.
    """

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        names: Sequence[str] = (),
        template: PathLike | Sequence[PathLike] | None = None,
        input_file: str | Sequence[str] | None = None,
        output_file: str | None = None,
        parser: Callable[[str], Any] | None = None,
        files: Sequence[PathLike] = (),
        timeout: float | None = None,
        folder: PathLike | None = None,
        keep: bool = False,
        patterns: Mapping[str, str] | None = None,
    ) -> None:
        if isinstance(command, str | os.PathLike) or not command:
            raise TypeError(f"command must be a list, such as ['solver', '-b'], not {command!r}")
        program, *arguments = (str(part) for part in command)
        if (found := shutil.which(program)) is None:
            raise ValueError(f"the program {program!r} was not found, or is not executable")
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
        if parser and patterns:
            raise ValueError("give either a parser or patterns")
        self._command = [os.path.abspath(found), *arguments]
        self._arguments = [Deck(word) for word in arguments]
        self._names = list(names)
        self._folder = None if folder is None else Path(folder).absolute()
        self._inputs = Inputs(template, input_file, files, self._folder)
        self._output = output_file or "stdout.txt"
        self._parser, self._patterns = parser, printout.compile_patterns(patterns or {})
        self._timeout, self._keep = timeout, keep
        if self._inputs.templates and not self.placeholders():
            raise ValueError("the template has no {{name}} or {{x[0]}} placeholder")
        if self._names:
            self.places(self._names, len(self._names))

    def __call__(self, x: ArrayLike | Mapping[str, Any]) -> Any:
        named, flat = self._named(x)
        names = list(entries(named))
        places = self.places(names, len(flat))
        visit, folder = folders.visit.get(folders.Visit()), folders.make(self._folder, self._keep)
        self._inputs.write(folder, flat, named, places)
        stale = self._inputs.clear_output(folder, self._output)
        doubts: list[str] = []
        failure = self._run([word.fill(flat, places) for word in self._arguments], folder)
        output = failure or self._read(folder, stale, isinstance(x, Mapping), doubts)
        visit.said = said = complaint(folder, isinstance(output, Failure))
        if isinstance(output, Failure):
            folders.keep_for_good(folder)
            cause = f"{self.title} {output.cause}" + f"; it said: {said}" * bool(said)
            raise ProgramFailed(output._replace(cause=cause, folder=str(folder)))
        if visit.wants_programs:
            visit.programs.append(self._witnessed(names, len(flat), isinstance(x, Mapping), doubts))
        folders.hand_over(folder, self._keep)
        return output

    # The rest serves the solver, and is not public.

    @property
    def title(self) -> str:
        return Path(self._command[0]).name

    @property
    def names(self) -> list[str]:
        return self._names

    def renamed(self, names: Sequence[str]) -> "ExternalProgram":
        program = copy.copy(self)
        program._names = list(names)
        return program

    def placeholders(self, in_arguments: bool = True) -> list[Placeholder]:
        decks = [each.deck for each in self._inputs.templates] + self._arguments * in_arguments
        return [each for deck in decks for each in deck.placeholders]

    def places(self, names: Sequence[str], count: int, is_strict: bool = False) -> Places:
        """Braces in an argument may be the program's own, so only `is_strict` refuses those."""
        places = places_of(names, count)
        in_templates = self.placeholders(in_arguments=False)
        for each in self.placeholders():
            name = each.spellings[0]
            looks_meant = is_strict and name.replace(".", "_").isidentifier()
            if not each.entries(places) and (looks_meant or each in in_templates):
                known = f"; the names are {listing(list(names), 12)}" if names else "; give names"
                raise ValueError(
                    f"the placeholder {{{{{name}}}}} for {self.title} is no variable"
                    + (near_match(name, names) or known)
                    + ("" if ":" not in name else " (a format looks like 10.4E or .3f)")
                )
        return places

    def ingredients(self) -> dict[str, str]:
        """A digest of each thing that decides the program's answers, under a name for people.

        Files count by their contents, so that a project may be moved.
        """
        program, *arguments = self._command
        scripts = [program, *filter(is_script, arguments)]
        words = [Path(word).name if word in scripts else word for word in self._command]
        texts = {
            f"the command {self.title}": [words, self._names, self._inputs.input, self._output]
        }
        texts |= {f"the pattern of {name}": [p.pattern] for name, p in self._patterns.items()}
        found = {k: hashlib.sha256(json.dumps(v).encode()).hexdigest() for k, v in texts.items()}
        return found | self._inputs.digests(list(map(Path, scripts)))

    def sources(self) -> list[Path]:
        """The files that it is made of, which no output may replace."""
        return [
            Path(word) for word in self._command if os.path.isabs(word)
        ] + self._inputs.sources()

    def _witnessed(
        self, names: list[str], count: int, is_by_name: bool, doubts: list[str]
    ) -> Witnessed:
        places, labels = places_of(names, count), names or [f"x[{i}]" for i in range(count)]
        used = {index for each in self.placeholders() for index in each.entries(places)}
        unused = [name for i, name in enumerate(labels) if self._inputs.templates and i not in used]
        own, timeout = [] if is_by_name else self._names, self._timeout or np.inf
        return Witnessed(self.title, own, unused, timeout, self.ingredients(), doubts)

    def _named(self, x: ArrayLike | Mapping[str, Any]) -> tuple[dict[str, Any], list[float]]:
        if isinstance(x, Mapping):
            named = {name: np.asarray(value, float).tolist() for name, value in x.items()}
            return named, list(entries(named).values())
        flat = np.asarray(x, dtype=float).ravel().tolist()
        if self._names and len(self._names) != len(flat):
            raise ValueError(f"names has {len(self._names)} entries, but x has {len(flat)}")
        return dict(zip(self._names, flat, strict=False)), flat

    def _run(self, arguments: list[str], folder: Path) -> Failure | None:
        tag = new_tag()
        with (
            (folder / self._inputs.input).open("rb") as stdin,
            (folder / "stdout.txt").open("wb") as stdout,
            (folder / "stderr.txt").open("wb") as stderr,
        ):
            process = subprocess.Popen(
                [self._command[0], *arguments], cwd=folder, stdin=stdin, stdout=stdout,
                stderr=stderr, start_new_session=True,
                env=os.environ | tagged(tag) | {"PWD": str(folder)},
            )  # fmt: skip
        status = None
        try:
            with ended_with_us(process.pid):
                status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            seconds = self._timeout or 0.0
            return Failure(f"timed out after {seconds:g} s", Blame.TIMEOUT, timeout=seconds)
        finally:
            # A server that a good run detached may be serving other runs. It ends when we do.
            watchdog.end(process.pid, *([] if status == 0 else [tag]))
            process.wait()
        return Failure.of_exit(status) if status else None

    def _read(self, folder: Path, stale: bytes | None, is_by_name: bool, doubts: list[str]) -> Any:
        """The output, or a Failure."""
        try:
            with (folder / self._output).open("rb") as file:
                if not self._parser and os.fstat(file.fileno()).st_size > _LARGEST_OUTPUT:
                    raise ValueError(f"it is over {_LARGEST_OUTPUT // 10**6} MB")
                if (data := file.read()) == stale:
                    raise ValueError("it is still the input")
            text = normalised(decode(data))
            output = (
                self._parser(text) if self._parser else printout.read(text, self._patterns, doubts)
            )
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            return Failure(f"left no usable output in {self._output} ({cause})")
        # Of named outputs, only those that are wanted have to be numbers.
        is_usable = is_by_name or isinstance(output, Printed) or _is_finite(output)
        return output if is_usable else Failure("gave a value that is not a finite number")


def is_script(word: str) -> bool:
    """Other files on the command line may be data or logs. Permissions do not tell them apart."""
    if not (os.path.isabs(word) and os.path.isfile(word) and os.access(word, os.R_OK)):
        return False
    with open(word, "rb") as file:
        return word.lower().endswith(_SCRIPTS) or file.read(4).startswith(_RUNNABLE)


def _is_finite(output: Any) -> bool:
    if isinstance(output, Mapping):
        return all(map(_is_finite, output.values()))
    if isinstance(output, list | tuple):
        return all(map(_is_finite, output))
    if isinstance(output, float | np.floating | np.ndarray):
        return bool(np.isfinite(output).all())
    return output is not None  # JSON writers put null for NaN
