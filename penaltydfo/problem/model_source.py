"""Running a model file, here or on a worker."""

import hashlib
import io
import linecache
import sys
import tokenize
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from penaltydfo.text import decode, sniff

_LARGEST = 20_000_000  # bytes


@dataclass(frozen=True)
class ModelSource:
    path: str
    text: str

    @classmethod
    def read(cls, path: Path) -> "ModelSource":
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise ValueError(f"{path} is over {_LARGEST // 10**6} MB, too large for a model file")
        text = _decode_python(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        if "\0" in text:
            raise ValueError(f"{path} is a binary file, not a Python model file")
        return cls(str(path.resolve()), text)

    def run(self) -> ModuleType:
        return _run(self)


def _decode_python(data: bytes) -> str:
    """A coding line counts unless an editor has since saved the file in another encoding."""
    if sniff(data) == ("utf-8", 0):
        try:
            return data.decode(tokenize.detect_encoding(io.BytesIO(data).readline)[0])
        except (SyntaxError, UnicodeDecodeError):
            pass
    return decode(data)


@cache
def _run(source: ModelSource) -> ModuleType:
    digest = hashlib.sha256(source.text.encode()).hexdigest()
    module = ModuleType(f"penaltydfo_model_{digest[:12]}")
    module.__file__ = source.path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    folder = str(Path(source.path).parent)
    if folder not in sys.path:
        sys.path.insert(0, folder)
    linecache.cache[source.path] = (0, None, source.text.splitlines(keepends=True), source.path)
    exec(compile(source.text, source.path, "exec", dont_inherit=True), module.__dict__)
    return module


@dataclass(frozen=True)
class ModelBox:
    """A model file's black box. It travels as source text, since its objects may not pickle."""

    source: ModelSource

    def __call__(self, x: Any) -> Any:
        return _box(self.source)(x)


@cache
def _box(source: ModelSource) -> Any:
    from penaltydfo.problem.model_file import problem_of  # SciPy is slow to import on a worker

    return problem_of(source.run()).box
