"""Running a model file, here or on a worker."""

import ast
import hashlib
import io
import linecache
import os
import sys
import tokenize
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from penaltydfo.problem.simulation import NamedSimulation
from penaltydfo.support.text import decode, normalised, sniff

_LARGEST = 20_000_000  # bytes


@dataclass(frozen=True)
class ModelSource:
    path: str
    text: str
    working_folder: str

    @classmethod
    def read(cls, path: Path) -> "ModelSource":
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise ValueError(f"{path} is over {_LARGEST // 10**6} MB, too large for a model file")
        text = normalised(_decode_python(data))
        if "\0" in text:
            raise ValueError(f"{path} is a binary file, not a Python model file")
        return cls(str(path.resolve()), text, os.getcwd())

    def run(self) -> ModuleType:
        """From the same working folder each time, since the model may change it."""
        with suppress(OSError):  # another machine may not have it
            os.chdir(self.working_folder)
        digest = hashlib.sha256(self.text.encode()).hexdigest()
        module = ModuleType(f"penaltydfo_model_{digest[:12]}")
        module.__file__ = self.path
        sys.modules[module.__name__] = module  # dataclasses look their module up
        folder = str(Path(self.path).parent)
        if sys.path[:1] != [folder]:
            sys.path.insert(0, folder)
        linecache.cache[self.path] = (0, None, self.text.splitlines(keepends=True), self.path)
        exec(compile(self.text, self.path, "exec", dont_inherit=True), module.__dict__)
        return module

    def digest(self) -> str:
        """Of its code and that of the modules beside it; comments and layout do not count."""
        folder = Path(self.path).parent
        codes: dict[str, str] = {}
        pending = [("", self)]
        while pending:
            name, current = pending.pop()
            codes[name] = ast.unparse(ast.parse(current.text))
            for imported in _imports(current.text):
                base = folder.joinpath(*imported.split("."))
                for file in (base.with_suffix(".py"), base / "__init__.py"):
                    if imported not in codes and file.is_file():
                        pending.append((imported, ModelSource.read(file)))
        return hashlib.sha256(repr(sorted(codes.items())).encode()).hexdigest()


class ModelFunction:
    """A function in a model file. It travels as source text, and is loaded where it is called."""

    def __init__(self, source: ModelSource, name: str) -> None:
        self.source, self.name = source, name
        self.loaded: Callable[[Any], Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelFunction, (self.source, self.name)

    def __call__(self, design: Any) -> Any:
        if self.loaded is None:
            self.loaded = getattr(self.source.run(), self.name)
        return self.loaded(design)


@dataclass(frozen=True)
class StudySimulation(NamedSimulation):
    function: ModelFunction

    def parts(self) -> list[Any]:
        return [*getattr(self.function.loaded, "__globals__", {}).values(), self.function.loaded]

    def fingerprint(self) -> str:
        return f"{self.function.source.digest()}:{self.function.name}"


def _imports(text: str) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names


def _decode_python(data: bytes) -> str:
    """A coding line counts unless an editor has since saved the file in another encoding."""
    if sniff(data) == ("utf-8", 0):
        try:
            return data.decode(tokenize.detect_encoding(io.BytesIO(data).readline)[0])
        except (SyntaxError, UnicodeDecodeError):
            pass
    return decode(data)
