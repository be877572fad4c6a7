"""What a program left in its folder, as outputs or as a failure."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from penaltydfo.errors import OutOfMemory, OwnFault
from penaltydfo.evaluation.program import printout
from penaltydfo.evaluation.program.commands import STDERR, STDOUT
from penaltydfo.evaluation.program.tables import Printout, read_tables
from penaltydfo.problem.answer import Failure
from penaltydfo.problem.outputs import Printed
from penaltydfo.support.text import decode, normalised

_LARGEST_OUTPUT = 200_000_000  # bytes
_CHUNK = 1 << 24  # bytes; even, for UTF-16


class OutputReader:
    def __init__(
        self, output: str | None, parser: Callable[[str], Any] | None, patterns: Any, tables: Any,
        fail_if: Any,
    ) -> None:  # fmt: skip
        if parser and (patterns or tables):
            raise ValueError(f"give either a parser or {'patterns' if patterns else 'tables'}")
        self.output, self._parser = output or STDOUT, parser
        self._patterns = printout.compile_patterns(patterns or {})
        self._tables = read_tables(tables or {})
        for name in self._patterns.keys() & self._tables.keys():
            raise ValueError(f"{name} has both a pattern and a table")
        self._marks = [fail_if] if isinstance(fail_if, str) else fail_if or []
        if not isinstance(self._marks, list | tuple) or not all(
            isinstance(each, str) and each.strip() for each in self._marks
        ):
            raise TypeError(f'fail_if must be a list of texts, such as ["*ERROR"], not {fail_if!r}')
        self.files = list(
            dict.fromkeys([self.output, *(t.file for t in self._tables.values() if t.file)])
        )

    def rules(self) -> dict[str, Any]:
        """What decides how a run is read, under names for people."""
        found: dict[str, Any] = {
            f"the pattern of {n}": [p.pattern] for n, p in self._patterns.items()
        }
        found |= {f"the table {name}": repr(table) for name, table in self._tables.items()}
        return found | ({"fail_if": list(self._marks)} if self._marks else {})

    def marked_failure(self, folder: Path) -> Failure | None:
        for name in dict.fromkeys([STDOUT, STDERR, self.output] if self._marks else []):
            if line := _line_with(folder / name, self._marks):
                return Failure(f"printed {line!r} in {name}, which fail_if takes for a failure")
        return None

    def read(self, folder: Path, stale: Mapping[str, bytes | None], is_by_name: bool) -> Any:
        """The output, or a Failure. `stale` has what each file held before the run."""
        texts, name = {}, self.output
        try:
            for name in self.files:
                with (folder / name).open("rb") as file:
                    if not self._parser and os.fstat(file.fileno()).st_size > _LARGEST_OUTPUT:
                        raise ValueError(f"it is over {_LARGEST_OUTPUT // 10**6} MB")
                    if (data := file.read()) == stale.get(name):
                        raise ValueError("it is still the input")
                texts[name] = normalised(decode(data))
            name = self.output
            output = self._parser(texts[name]) if self._parser else self._printed(texts)
        except MemoryError:
            raise OutOfMemory(f"there is too little memory to read {name}") from None
        except Exception as error:
            if not (self._parser or isinstance(error, OSError | ValueError | RecursionError)):
                raise OwnFault.behind(error) from error
            return Failure(f"left no usable output in {name} ({type(error).__name__}: {error})")
        # Of named outputs, only those that are wanted have to be numbers.
        is_usable = is_by_name or isinstance(output, Printed) or _is_finite(output)
        return output if is_usable else Failure("gave a value that is not a finite number")

    def _printed(self, texts: Mapping[str, str]) -> Any:
        found = printout.read(texts[self.output], self._patterns, bool(self._tables))
        titles = [table.after for table in self._tables.values()]
        files = {name: Printout(text, name, titles) for name, text in texts.items() if titles}
        for name, table in self._tables.items():
            found.forget(name)
            found[name], found.lines[name], doubt = files[table.file or self.output].read(table)
            if doubt:
                found.doubts[name] = f"In the table {name}, {doubt}."
                found.wanted.add(name)
        return found


def _line_with(path: Path, marks: Any) -> str:
    """From the first of these texts to the end of its line. A log may be too large to hold."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        tail = b""
        while chunk := file.read(_CHUNK):
            text, tail = decode(tail + chunk), chunk[-4096:]
            if places := [place for mark in marks if (place := text.find(mark)) >= 0]:
                return " ".join(text[min(places) :][:200].strip().splitlines()[0].split())
    return ""


def _is_finite(output: Any) -> bool:
    if isinstance(output, Mapping):
        return all(map(_is_finite, output.values()))
    if isinstance(output, list | tuple):
        return all(map(_is_finite, output))
    if isinstance(output, float | np.floating | np.ndarray):
        return bool(np.isfinite(output).all())
    return output is not None  # JSON writers put null for NaN
