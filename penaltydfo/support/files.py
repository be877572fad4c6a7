"""Writing a result without destroying anything: a crash leaves the old file or the new one."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from penaltydfo.support.text import sniff

JOURNAL_FORMAT = "penaltydfo-journal"
_streams = [1, 2]  # the descriptors that lead to wherever the user sent our output


def is_journal(start: bytes) -> bool:
    encoding, mark = sniff(start)
    text = start[mark:].decode(encoding, "ignore")
    return f'"{JOURNAL_FORMAT}"' in text.lstrip().partition("\n")[0]


def write_atomically(path: Path, text: str) -> None:
    data = text.encode("utf-8", "backslashreplace")
    if (descriptor := _stream_behind(path)) is not None:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        with open(descriptor, "wb", closefd=False) as file:
            file.write(data)
        return
    if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
        path.write_bytes(data)
        return
    _spare_journal(path)
    target = path.resolve()
    draft = _draft_beside(target)
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path, inputs: Iterable[Path | None]) -> None:
    if any(other and other.resolve() == path.resolve() for other in inputs):
        raise ValueError(f"cannot write {path}: that would overwrite a file this command uses")
    if _stream_behind(path) is not None:
        return
    _spare_journal(path)
    if path.is_file() and path.resolve().suffix.lower() == ".py":
        raise ValueError(f"cannot write {path}: that would overwrite a Python file")
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"cannot write {path}: it is read-only")
    if path.is_file() or not path.exists():
        try:
            (draft := _draft_beside(path.resolve())).touch(exist_ok=False)
            draft.unlink()
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None


def _draft_beside(path: Path) -> Path:
    """Not by `tempfile`, which on Windows retries almost for ever in an unwritable folder."""
    return path.with_name(f".{uuid.uuid4().hex}.tmp")


def _spare_journal(path: Path) -> None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                if is_journal(file.read(4096)):
                    raise ValueError(f"cannot write {path}: that would overwrite a journal")


def _stream_behind(path: Path) -> int | None:
    """The descriptor of a redirected stream that goes to this path, as /dev/stdout does."""
    named = [int(path.name)] if path.name.isdecimal() and path.parent.name == "fd" else []
    for descriptor in [*named, *_streams]:
        with suppress(OSError, OverflowError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                _spare_journal(path)
                return descriptor
    return None


def duplicate_stdout() -> int:
    _streams.append(descriptor := os.dup(1))
    return descriptor
