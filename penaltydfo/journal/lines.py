"""Reading and writing the lines of a journal. docs/formats.md describes them."""

import base64
import json
import math
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from penaltydfo.errors import JournalError
from penaltydfo.problem.answer import Answer, Blame, Failure
from penaltydfo.problem.outputs import Block
from penaltydfo.support.arrays import Array
from penaltydfo.support.files import JOURNAL_FORMAT, is_journal
from penaltydfo.support.text import decode, sniff

VERSION = 4
_BESIDE_THE_STATEMENT = {
    "format_version",
    "restated",
    "solved",
    "fingerprint",
    "ingredients",
    "file",
}
LARGEST, _BLOCK = 50_000_000_000, 30_000_000  # bytes: in all, and read at a time
_LONGEST_SPELT = 20_000  # entries of an array: more would take too long to write as text
_MOST_BRACKETS, _SHORTEST_OUTPUT = 100_000, len('"a[0]":0,')
_OPENING = json.dumps({"format": JOURNAL_FORMAT})[:-1]


class Entry(NamedTuple):
    x: Array
    answer: Answer
    objective: float = np.nan
    violation: float = np.nan
    repeat: bool = False  # of a point that once worked, to rule out an outage
    asked: Array | None = None  # if x is a rounded answer to this design
    is_unasked: bool = False
    width: int = 0  # of the batches when it was asked for; 0 if that is not known
    is_told: bool = False

    @property
    def point(self) -> Array:
        """The one that it answers."""
        return self.x if self.asked is None else self.asked

    @property
    def failure(self) -> Failure | None:
        return self.answer.failure


class Batch(NamedTuple):
    """A batch of designs that `ask` has given out."""

    width: int
    points: list[Array]


class Stored(NamedTuple):
    """A result, as a line of the journal has it."""

    runs: int  # the entries before it
    is_verdict: bool
    how: dict[str, Any]  # it was solved
    kept: dict[str, Any]  # empty if an earlier format has only said `solved`


@dataclass
class Contents:
    header: dict[str, Any] | None = None  # the latest one
    entries: list[Entry] = field(default_factory=list)
    inherited: int = 0  # how many of them precede the latest change of the problem
    discarded: int = 0  # how many of those were found not to hold any more
    withdrawn: set[int] = field(default_factory=set)  # the places of failures to be tried again
    earlier: int = 0  # how many precede the latest change of a study's aim, bounds or start
    start_has_moved: bool = False  # by that change
    batch: Batch | None = None  # the latest since then
    before_batch: int = 0  # how many entries precede it
    # Since any change at all: the latest verdict, and the latest result after it.
    stored: list[Stored] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # the latest that each name has had
    encoding: str = "utf-8"
    intact: int = 0  # bytes before a torn last line
    unterminated: bool = False  # the last line is whole but lacks its newline
    _gone: dict[str, list[str]] = field(default_factory=dict)  # names at the places −1, −2, ...

    def take_header(self, header: dict[str, Any]) -> None:
        """One that carries a note marks no change of the problem."""
        before, self.header = self.header, header
        formulas = header.get("formulas", {})  # no run holds their values
        self.units |= {n: unit for n, unit in header.get("units", {}).items() if n not in formulas}
        if before and "aim" in header:
            self._follow_study(before, header)
        if "restated" not in header or _statement(before or {}) != _statement(header):
            self.stored = []
        if "solved" in header and header["format_version"] < 4:
            self.take_result(Stored(len(self.entries), True, header["solved"], {}))
        if "discard" in header:
            self.discarded = self.inherited
        elif "retry" in header:
            points = set(map(tuple, header["retry"]))
            self.withdrawn |= {
                place
                for place, entry in enumerate(self.entries)
                if entry.failure and tuple(entry.x) in points
            }
        elif "restated" not in header:
            self.inherited = len(self.entries)

    def take_batch(self, batch: Batch) -> None:
        self.batch, self.before_batch = batch, len(self.entries)

    def take_result(self, result: Stored) -> None:
        verdicts = [each for each in self.stored if each.is_verdict and not result.is_verdict]
        self.stored = [*verdicts, result]

    def _follow_study(self, before: dict[str, Any], now: dict[str, Any]) -> None:
        stated = ("aim", "names", "x0", "lower", "upper", "catalogues")
        if any(before.get(key) != now.get(key) for key in stated):
            free = {
                n
                for n, a, b in zip(now["names"], now["lower"], now["upper"], strict=True)
                if a is None or a != b
            }
            starts = [
                {name: x for name, x in zip(each["names"], each["x0"], strict=True) if name in free}
                for each in (before, now)
            ]
            is_pending = self.start_has_moved and self.earlier == len(self.entries)
            self.start_has_moved = starts[0] != starts[1] or is_pending
            self.earlier, self.batch = len(self.entries), None
        if before["names"] != now["names"] and sorted(before["names"]) == sorted(now["names"]):
            order = [before["names"].index(name) for name in now["names"]]
            self.entries = [e._replace(x=e.x[order], asked=None) for e in self.entries]
        for name, pairs in now["aim"].get("choices", {}).items():
            if earlier := before.get("aim", {}).get("choices", {}).get(name):
                self._follow_choices(name, now["names"].index(name), dict(earlier), dict(pairs))

    def _follow_choices(
        self, variable: str, index: int, before: dict[str, Any], now: dict[str, Any]
    ) -> None:
        """A name keeps its runs wherever it moves. Their failures may have been its properties'."""
        if list(before.items()) == list(now.items()):
            return
        gone = self._gone.setdefault(variable, [])
        gone += [name for name in before if name not in now and name not in gone]
        names = dict(enumerate(before)) | {-1 - place: name for place, name in enumerate(gone)}
        places = {name: -1 - place for place, name in enumerate(gone)}
        places |= {name: place for place, name in enumerate(now)}
        for place, entry in enumerate(self.entries):
            name, x = names[int(entry.x[index])], entry.x.copy()
            x[index] = places[name]
            self.entries[place] = entry._replace(x=x, asked=None)
            if entry.failure and before.get(name) != now.get(name):
                self.withdrawn.add(place)

    def add(self, entry: Entry) -> Entry:
        """A told run has the width of the batch that it answers."""
        if not entry.width and (self.batch or entry.is_unasked):
            entry = entry._replace(width=self.batch.width if self.batch else 0, is_told=True)
        self.entries.append(entry)
        return entry

    def serving(self) -> list[tuple[int, Entry]]:
        """The entries that still count, with their places."""
        kept = list(enumerate(self.entries))[self.discarded :]
        return [(place, entry) for place, entry in kept if place not in self.withdrawn]


def _statement(header: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in header.items() if key not in _BESIDE_THE_STATEMENT}


def versioned(record: dict[str, Any]) -> dict[str, Any]:
    """Earlier releases then say that a newer one wrote the line, and not that it is damaged."""
    return {"format": JOURNAL_FORMAT, "format_version": VERSION, **record}


def result_line(result: Stored, entries: list[Entry]) -> str:
    record = {"verdict": result.is_verdict, "how": result.how, "result": result.kept}
    record["check"] = _checksum_of_points(entries)
    return json.dumps(versioned(record), separators=(",", ":")) + "\n"


def batch_line(batch: Batch) -> str:
    return json.dumps({"ask": [x.tolist() for x in batch.points], "width": batch.width}) + "\n"


def entry_line(entry: Entry) -> str:
    record: dict[str, Any] = {"x": entry.x.tolist()}
    if failure := entry.failure:
        record |= {"failed": failure.cause, "blame": failure.blame.value}
        record |= {"timeout": failure.timeout} if failure.blame is Blame.TIMEOUT else {}
    else:
        if not np.isnan(entry.objective):
            record |= {"objective": entry.objective, "violation": entry.violation}
        record["outputs"] = {name: _plain(block) for name, block in entry.answer.outputs.items()}
    asked = entry.asked is not None and entry.asked.tolist()
    notes = {
        "repeat": entry.repeat,
        "folder": failure.folder if failure else entry.answer.folder,
        "width": entry.width,
        "asked": asked,
        "unasked": entry.is_unasked,
    }
    record |= {key: value for key, value in notes.items() if value}
    return json.dumps(record | {"check": _checksum(entry)}) + "\n"


def _plain(block: Block) -> Any:
    if isinstance(block, np.ndarray) and block.size > _LONGEST_SPELT:
        packed = base64.b64encode(block.astype("<f8").tobytes())
        return {"shape": block.shape, "float64": packed.decode()}
    if isinstance(block, np.ndarray):
        return np.where(np.isnan(block), np.array(None), block).tolist()
    return None if block != block else block  # NaN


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
    contents, number, data, last = Contents(encoding=encoding), 0, b"", ""
    for data in _blocks(file, start, is_whole=len("\n".encode(encoding)) > 1):
        *lines, last = decode(data).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        contents.intact += len(data)
        for line in lines:
            number += 1
            if not _take(line, contents, path):
                raise _damage(path, number)
    if _take(last, contents, path):
        contents.unterminated = bool(last)
    elif re.search(r'}\s*{"', last):  # more than a kill can leave behind
        raise _damage(path, number + 1)
    else:
        ends = [data.rfind(end.encode(encoding)) + len(end.encode(encoding)) for end in "\r\n"]
        contents.intact = contents.intact - len(data) + max(ends) if number else mark
    contents.entries = _relocated(contents.entries, path.absolute().parent)
    return contents


def _blocks(file: BinaryIO, data: bytes, is_whole: bool) -> Iterator[bytes]:
    """All but the last end with a line, so that a large journal is never in memory as text."""
    while more := file.read(_BLOCK):
        if not is_whole and (end := data.rfind(b"\n") + 1):
            yield data[:end]
            data = data[end:]
        data += more
    yield data


def _relocated(entries: list[Entry], here: Path) -> list[Entry]:
    """With the folders where they are now, if they were moved or copied along with the journal."""

    @cache
    def new_home(runs: Path) -> Path:
        tails = [Path(*runs.parts[start:]) for start in range(1, len(runs.parts))]
        places = (base / tail for base in (here, here.parent) for tail in tails)
        return next(filter(os.path.isdir, places), runs)

    def found(folder: str) -> str:
        moved = folder and str(new_home(Path(folder).parent) / Path(folder).name)
        return moved if os.path.isdir(moved) else folder

    def followed(answer: Answer) -> Answer:
        if not (answer.folders or answer.failure):
            return answer
        failure = answer.failure and answer.failure._replace(folder=found(answer.failure.folder))
        return Answer(answer.outputs, failure, dict.fromkeys(map(found, answer.folders), True))

    return [entry._replace(answer=followed(entry.answer)) for entry in entries]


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
        if "ask" in record:
            points = [_point(x, contents) for x in record["ask"]]
            contents.take_batch(Batch(max(int(record["width"]), 1), points))
            return True
        if "format" not in record:
            contents.add(_entry(record, contents))
            return True
        version, names = record["format_version"], record.get("names")
        if version <= VERSION and "result" in record:
            if record["check"] == _checksum_of_points(contents.entries):  # else a line was deleted
                how, kept = dict(record["how"]), dict(record["result"])
                contents.take_result(Stored(len(contents.entries), record["verdict"], how, kept))
            return True
        if version <= VERSION:
            lengths = {len(record[key]) for key in ("x0", "lower", "upper")}
            contents.take_header(record)
            return lengths == {len(names)}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return False
    raise JournalError(
        f"{path} has format version {version}, and this penaltydfo reads 1 to {VERSION}: "
        "a newer release wrote it, so upgrade"
    )


def _entry(record: dict[str, Any], contents: Contents) -> Entry:
    x, folder = _point(record["x"], contents), str(record.get("folder", ""))
    if "blame" in record:
        blame, timeout = Blame(record["blame"]), float(record.get("timeout", np.inf))
        failure = Failure(str(record["failed"]), blame, folder, timeout)
        entry = Entry(x, Answer(failure=failure))
    elif "failed" in record:
        entry = Entry(x, Answer(failure=Failure.of_text(str(record["failed"]))))
    else:
        outputs = {name: _block(block) for name, block in record["outputs"].items()}
        entry = Entry(x, Answer(outputs, None, {folder: True} if folder else {}))
        if "aim" not in (contents.header or {}):
            entry = Entry(x, entry.answer, float(record["objective"]), float(record["violation"]))
    if record["check"] != _checksum(entry):
        raise ValueError("wrong checksum")
    return entry._replace(
        repeat=record.get("repeat") is True,
        width=max(int(record.get("width", 0)), 0),
        asked=_point(record["asked"], contents) if "asked" in record else None,
        is_unasked=record.get("unasked") is True,
    )


def _point(numbers: Any, contents: Contents) -> Array:
    x = np.array(numbers, dtype=float)
    if contents.header is None or x.shape != (len(contents.header["x0"]),):
        raise ValueError("no header fits this point")
    return x


def _block(block: Any) -> Block:
    if isinstance(block, dict) and isinstance(block.get("shape"), list):
        return (
            np.frombuffer(base64.b64decode(block["float64"]), "<f8").reshape(block["shape"]).copy()
        )
    if isinstance(block, dict):
        return {name: float(value) for name, value in block.items()}
    if isinstance(block, list):
        return np.array(block, dtype=float)
    return block if isinstance(block, str) else math.nan if block is None else float(block)


def _checksum_of_points(entries: list[Entry]) -> int:
    return zlib.crc32(b"".join((each.x + 0.0).astype("<f8").tobytes() for each in entries))


def _checksum(entry: Entry) -> int:
    """Of the numbers, not of their spelling, so that an editor may save the file again."""
    numbers = [entry.x]
    if not entry.failure:
        for _, block in sorted(entry.answer.outputs.items()):
            if isinstance(block, dict):
                numbers.append(np.array([block[name] for name in sorted(block)]))
            elif not isinstance(block, str):
                numbers.append(np.ravel(block))
    array = np.concatenate(numbers) + 0.0
    return zlib.crc32(np.where(np.isnan(array), np.inf, array).astype("<f8").tobytes())
