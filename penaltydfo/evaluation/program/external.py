"""A command-line program as a black box."""

import copy
import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penaltydfo.errors import EvaluationFailed
from penaltydfo.evaluation.call import ProgramFailed
from penaltydfo.evaluation.program import folders
from penaltydfo.evaluation.program.commands import Session, read_commands
from penaltydfo.evaluation.program.complaints import complaint
from penaltydfo.evaluation.program.deck import Placeholder, Places, places_of
from penaltydfo.evaluation.program.inputs import Inputs, PathLike
from penaltydfo.evaluation.program.reader import OutputReader
from penaltydfo.problem.answer import Failure, Witnessed
from penaltydfo.problem.outputs import Printed, entries_or_text
from penaltydfo.problem.simulation import GivenDesign
from penaltydfo.support.text import array_of, listing, near_match

SCRIPTS = (".py", ".sh", ".bat", ".ps1", ".pl", ".rb", ".r", ".m", ".jl", ".js", ".tcl", ".jar")
_RUNNABLE = (b"#!", b"\x7fELF", b"MZ\x90", b"\xcf\xfa\xed\xfe")  # how such files begin


class ExternalProgram:
    """Runs a program once per point, in a folder of its own. Use it as `fun` or `objective`, or
    as a study's simulation.

    A run fails if the program exits with a non-zero status, runs out of time, or leaves output
    that is unreadable or not finite. A failed run keeps its folder, with `stderr.txt`.

    Args:
        command: the program and its arguments, which may hold placeholders; or a list of such
            commands, to run in turn. No shell is involved.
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
        tables: for each name, a mapping with "after", a text in a table's title line, and
            "column", from 1; perhaps also "until", a text in the line that ends it, "block", to
            pick one of several titles, and "file".
        fail_if: texts that mark a failed run, in its standard output, standard error or output.
    """

    def __init__(
        self,
        command: Sequence[PathLike] | Sequence[Sequence[PathLike]],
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
        tables: Mapping[str, Mapping[str, Any]] | None = None,
        fail_if: str | Sequence[str] = (),
    ) -> None:
        self._commands = read_commands(command)
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
        self._reader = OutputReader(output_file, parser, patterns, tables, fail_if)
        self._names, self._whole = list(names), frozenset[int]()
        self._folder = None if folder is None else Path(folder).absolute()
        self._inputs = Inputs(template, input_file, files, self._folder)
        self._timeout, self._keep = timeout, keep
        if self._inputs.templates and not self.placeholders():
            raise ValueError("the template has no {{name}} or {{x[0]}} placeholder")
        if self._names:
            self.places(self._names, len(self._names))

    def __call__(self, x: ArrayLike | Mapping[str, Any]) -> Any:
        (named, flat), is_by_name = self._named(x), isinstance(x, Mapping)
        known = self._known_formulas(x)
        names = list(entries_or_text(named | known))
        values = flat + list(entries_or_text(known).values())
        places = self.places(names, len(values))
        visit, folder = folders.visit.get(folders.Visit()), folders.make(self._folder, self._keep)
        self._inputs.write(folder, values, {"x": flat, "variables": named | known}, places)
        stale = {name: self._inputs.clear_output(folder, name) for name in self._reader.files}
        session = Session(folder, self._inputs.input, self._timeout)
        for command in self._commands:
            failure = session.run(command.filled(values, places, folder))
            marked = None if failure else self._reader.marked_failure(folder)
            if failure := failure or marked:
                break
        output = failure or self._reader.read(folder, stale, is_by_name)
        visit.said = said = complaint(folder, isinstance(output, Failure))
        if isinstance(output, Failure):
            folders.keep_for_good(folder)
            is_news = bool(said and not marked)
            cause = f"{command.title} {output.cause}" + f"; it said: {said}" * is_news
            raise ProgramFailed(output._replace(cause=cause, folder=str(folder)))
        if visit.wants_programs:
            visit.programs.append(self._witnessed(names, len(values), is_by_name))
        if isinstance(output, Printed):
            visit.printouts.append(output)
        folders.hand_over(folder, self._keep)
        return output

    # The rest serves the solver, and is not public.

    @property
    def title(self) -> str:
        return self._commands[-1].title

    @property
    def names(self) -> list[str]:
        return self._names

    def renamed(self, names: Sequence[str]) -> "ExternalProgram":
        program = copy.copy(self)
        program._names = list(names)
        return program

    def with_whole(self, entries: frozenset[int]) -> "ExternalProgram":
        program = copy.copy(self)
        program._whole = entries
        return program

    def placeholders(self, in_arguments: bool = True) -> list[Placeholder]:
        arguments = [word for command in self._commands for word in command.arguments]
        decks = [each.deck for each in self._inputs.templates] + arguments * in_arguments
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
                    + " or known formula" * is_strict
                    + (near_match(name, names) or known)
                    + ("" if ":" not in name else " (a format looks like 10.4E or .3f)")
                )
        return places

    def ingredients(self) -> dict[str, str]:
        """A digest of each thing that decides the program's answers, under a name for people.

        Files count by their contents, so that a project may be moved.
        """
        commands = [each.words for each in self._commands]
        scripts = [word for words in commands for word in (words[0], *filter(is_script, words[1:]))]
        words = [Path(word).name if word in scripts else word for each in commands for word in each]
        stated = [words, self._names, self._inputs.input, self._reader.output]
        texts = {f"the command {self.title}": stated} | self._reader.rules()
        found = digests_of(texts)
        return found | self._inputs.digests([Path(each) for each in scripts if os.path.isabs(each)])

    def sources(self) -> list[Path]:
        """The files that it is made of, which no output may replace."""
        words = (word for command in self._commands for word in command.words)
        return [Path(word) for word in words if os.path.isabs(word)] + self._inputs.sources()

    def filled_inputs(self, folder: Path) -> dict[str, list[str]]:
        """Of a run that is over: for each input, the lines that had placeholders."""
        return self._inputs.filled_lines(folder)

    def read_again(self, folder: Path) -> Printed:
        """Likewise: where each output stands, and what is in doubt."""
        output = self._reader.read(folder, {}, True)
        return output if isinstance(output, Printed) else Printed()

    def _known_formulas(self, x: Any) -> dict[str, Any]:
        """Those of a study's design that the program takes. Its JSON input has all properties."""
        used = {array_of(name) for each in self.placeholders() for name in each.spellings}
        used.update(() if self._inputs.templates else getattr(x, "properties", ()))
        known = {name: x[name] for name in getattr(x, "known", {}) if name in used}
        numbers = {name: value for name, value in known.items() if not isinstance(value, str)}
        for name in (name for name, value in numbers.items() if not np.isfinite(value).all()):
            raise EvaluationFailed(f"the formula {name!r}, which {self.title} takes, is not finite")
        return known

    def _witnessed(self, names: list[str], count: int, is_by_name: bool) -> Witnessed:
        places, labels = places_of(names, count), names or [f"x[{i}]" for i in range(count)]
        used = {index for each in self.placeholders() for index in each.entries(places)}
        unused = [name for i, name in enumerate(labels) if self._inputs.templates and i not in used]
        own, timeout = [] if is_by_name else self._names, self._timeout or np.inf
        return Witnessed(self.title, own, unused, timeout, self.ingredients())

    def _named(self, x: ArrayLike | Mapping[str, Any]) -> tuple[dict[str, Any], list[float]]:
        if isinstance(x, Mapping):
            is_whole = isinstance(x, GivenDesign)  # elsewhere, 2 may be short for 2.0
            arrays = {
                name: np.asarray(value, None if is_whole or isinstance(value, str) else float)
                for name, value in x.items()
            }
            flat = [each for array in arrays.values() for each in array.ravel().tolist()]
            return {name: array.tolist() for name, array in arrays.items()}, flat
        flat = np.asarray(x, dtype=float).ravel().tolist()
        flat = [int(each) if index in self._whole else each for index, each in enumerate(flat)]
        if self._names and len(self._names) != len(flat):
            raise ValueError(f"names has {len(self._names)} entries, but x has {len(flat)}")
        return dict(zip(self._names, flat, strict=False)), flat


def digests_of(parts: Mapping[str, Any]) -> dict[str, str]:
    return {k: hashlib.sha256(json.dumps(v).encode()).hexdigest() for k, v in parts.items()}


def is_script(word: str) -> bool:
    """Other files on the command line may be data or logs. Permissions do not tell them apart."""
    if not (os.path.isabs(word) and os.path.isfile(word) and os.access(word, os.R_OK)):
        return False
    with open(word, "rb") as file:
        return word.lower().endswith(SCRIPTS) or file.read(4).startswith(_RUNNABLE)
