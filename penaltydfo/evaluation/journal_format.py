"""Reading and writing the lines of a journal. docs/formats.md describes them."""

import json
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.errors import JournalError
from penaltydfo.evaluation.call import Answer
from penaltydfo.files import JOURNAL_FORMAT, is_journal
from penaltydfo.problem.black_box import Reading
from penaltydfo.text import decode, sniff

VERSION = 1
LARGEST = 2_000_000_000  # bytes
_MOST_BRACKETS, _SHORTEST_OUTPUT = 100_000, len('"a[0]":0,')
_OPENING = json.dumps({"format": JOURNAL_FORMAT})[:-1]


class Entry(NamedTuple):
    x: Array
    answer: Answer
    objective: float = np.nan
    violation: float = np.nan
    repeat: bool = False  # of a point that once worked, to rule out an outage

    @property
    def failure(self) -> str:
        return (self.answer or "failed") if isinstance(self.answer, str) else ""


@dataclass
class Contents:
    header: dict[str, Any] | None = None  # the latest one
    entries: list[Entry] = field(default_factory=list)
    inherited: int = 0  # how many of them precede the latest change of the problem
    discarded: int = 0  # how many of those were found not to hold any more
    withdrawn: set[int] = field(default_factory=set)  # the places of failures to be tried again
    encoding: str = "utf-8"
    intact: int = 0  # bytes before a torn last line
    unterminated: bool = False  # the last line is whole but lacks its newline

    def take_header(self, header: dict[str, Any]) -> None:
        """One that carries a note marks no change of the problem."""
        self.header = header
        if "discard" in header:
            self.discarded = self.inherited
        elif "retry" in header:
            points = set(map(tuple, header["retry"]))
            self.withdrawn |= {
                place
                for place, entry in enumerate(self.entries)
                if entry.failure and tuple(entry.x) in points
            }
        else:
            self.inherited = len(self.entries)

    def serving(self) -> list[tuple[int, Entry]]:
        """The entries that still count, with their places."""
        kept = list(enumerate(self.entries))[self.discarded :]
        return [(place, entry) for place, entry in kept if place not in self.withdrawn]


def header_line(description: dict[str, Any]) -> str:
    return json.dumps({"format": JOURNAL_FORMAT, "format_version": VERSION, **description}) + "\n"


def entry_line(entry: Entry) -> str:
    record: dict[str, Any] = {"x": entry.x.tolist()}
    if isinstance(entry.answer, str):
        record["failed"] = entry.answer
    else:
        record |= {"objective": entry.objective, "violation": entry.violation}
        record["outputs"] = {
            label: block if isinstance(block, dict) else block.tolist()
            for label, block in entry.answer.items()
        }
    if entry.repeat:
        record["repeat"] = True
    return json.dumps(record | {"check": _checksum(entry)}) + "\n"


def read_journal(file: BinaryIO, path: Path) -> Contents:
    size = file.seek(0, 2)
    file.seek(0)
    start = file.read(65536)
    encoding, mark = sniff(start)
    if not is_journal(start):
        if _OPENING.encode().startswith(start.strip()):  # empty, or killed in the first bytes
            return Contents()
        raise JournalError(f"{path} is not a penaltydfo journal; it was left untouched")
    if size > LARGEST:
        raise JournalError(f"{path} is too large for a journal: {size / 1e9:.1f} GB")
    data = start + file.read()
    *lines, last = re.split(r"\r\n?|\n", decode(data))
    contents = Contents(encoding=encoding, intact=len(data))
    for number, line in enumerate(lines, 1):
        if not _take(line, contents, path):
            raise _damage(path, number)
    if _take(last, contents, path):
        contents.unterminated = bool(last)
    elif re.search(r'}\s*{"', last):  # more than a kill can leave behind
        raise _damage(path, len(lines) + 1)
    else:
        ends = [data.rfind(end.encode(encoding)) + len(end.encode(encoding)) for end in "\r\n"]
        contents.intact = max(ends) if lines else mark
    return contents


def _damage(path: Path, line: int) -> JournalError:
    remedy = "Delete that line to go on without it" if line > 1 else "That line is its header"
    return JournalError(f"{path} is damaged at line {line}. {remedy}; the file was left untouched")


def _take(line: str, contents: Contents, path: Path) -> bool:
    """Add a line to the contents, unless it is damaged."""
    if not line.strip(" \t\r\x1a"):
        return True
    if line.count("[") + line.count("{") > _MOST_BRACKETS + len(line) // _SHORTEST_OUTPUT:
        return False  # parsing it would take many times its size in memory
    try:
        record = json.loads(line)
        if "format" not in record:
            contents.entries.append(_entry(record, contents))
            return True
        version, names = record["format_version"], record.get("names")
        if version <= VERSION:
            lengths = {len(record[key]) for key in ("x0", "lower", "upper")}
            contents.take_header(record)
            return lengths == {len(names)}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return False
    raise JournalError(
        f"{path} has format version {version}, and this penaltydfo reads version {VERSION}: "
        "a newer release wrote it, so upgrade"
    )


def _entry(record: dict[str, Any], contents: Contents) -> Entry:
    x = np.array(record["x"], dtype=float)
    if "failed" in record:
        entry = Entry(x, str(record["failed"]))
    else:
        reading: Reading = {
            label: {name: float(value) for name, value in block.items()}
            if isinstance(block, dict)
            else np.array(block, dtype=float)
            for label, block in record["outputs"].items()
        }
        entry = Entry(x, reading, float(record["objective"]), float(record["violation"]))
    if contents.header is None or x.shape != (len(contents.header["x0"]),):
        raise ValueError("no header fits this entry")
    if record["check"] != _checksum(entry):
        raise ValueError("wrong checksum")
    return entry._replace(repeat=record.get("repeat") is True)


def _checksum(entry: Entry) -> int:
    """Of the numbers, not of their spelling, so that an editor may save the file again."""
    numbers = entry.x.tolist()
    if not isinstance(entry.answer, str):
        for _, block in sorted(entry.answer.items()):
            if isinstance(block, dict):
                numbers += [block[name] for name in sorted(block)]
            else:
                numbers += block.tolist()
    return zlib.crc32((np.array(numbers) + 0.0).astype("<f8").tobytes())
