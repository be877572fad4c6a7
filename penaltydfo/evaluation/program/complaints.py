"""The line in which a program says what went wrong."""

import os
import re
from pathlib import Path

from penaltydfo.support.text import decode

_READ = 100_000  # bytes from each end of a stream
_LONGEST = 200
_ERROR = re.compile(
    r"^\W*(\w+\W+){0,3}(\w*error|\w*exception|fatal|severe)\b(?!\s*[=:]?\s*[-+]?[\d.]+(e[-+]?\d+)?\s*$)"
    r"|received signal|segmentation fault",
    re.IGNORECASE,
)
_TROUBLE = re.compile(
    r"fail|abort|cannot|can't|could not|not found|no such|diverge|not converge", re.I
)
_NO_NEWS = re.compile(r"\s*#\d+ +0x|.*(backtrace|error termination|\b(no|0) errors?\b)", re.I)


def complaint(folder: Path, has_failed: bool) -> str:
    """The first error, which later ones follow from. A failure may make do with less."""
    errors, output = (_lines(folder / name) for name in ("stderr.txt", "stdout.txt"))
    if any(line.startswith("Traceback (most recent") for line in errors):
        errors = [line for line in reversed(errors) if not line[0].isspace()]
    for lines in (errors, output):
        for index, line in enumerate(lines):
            if _ERROR.search(line):
                # CalculiX and others wrap a message onto lines that are indented further.
                more = [
                    each for each in lines[index + 1 : index + 2] if _indent(each) > _indent(line)
                ]
                return " ".join(" ".join([line, *more]).split())[:_LONGEST]
    troubles = (line for line in [*errors, *reversed(output)] if _TROUBLE.search(line))
    return next(troubles, "".join(errors[-1:])).strip()[:_LONGEST] * has_failed


def _lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            data = file.read(_READ)
            if (tail := os.fstat(file.fileno()).st_size - _READ) > 0:
                file.seek(max(tail, _READ))
                data += b"\n" * (tail > _READ) + file.read(_READ)
    except OSError:  # the program has cleared its folder
        return []
    lines = (line.strip("\0")[: 2 * _LONGEST] for line in decode(data).splitlines())
    return [line for line in lines if line.strip() and not _NO_NEWS.match(line)]


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
