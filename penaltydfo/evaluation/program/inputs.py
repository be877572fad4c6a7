"""What a program's folder must hold before it runs."""

import hashlib
import json
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from penaltydfo.evaluation.program.deck import Places, Template
from penaltydfo.support.text import decode

PathLike = str | os.PathLike[str]


class Inputs:
    def __init__(self, template: Any, input_file: Any, files: Any, runs: Path | None) -> None:
        self.files = [Path(file).absolute() for file in _paths(files, "files")]
        sources = [Path(file).absolute() for file in _paths(template, "template")]
        for path in [*self.files, *sources]:
            if not (path.is_file() or (path.is_dir() and path not in sources)):
                raise ValueError(f"the file {path} does not exist")
            if runs and runs.resolve().is_relative_to(path.resolve()):
                raise ValueError(f"files has {path}, which holds the runs' folder: list its parts")
        targets = [str(name) for name in _paths(input_file, "input_file")]
        if len(targets) > max(len(sources), 1):
            raise ValueError(f"input_file has {len(targets)} names, but there are fewer templates")
        targets += map(self._natural_place, sources[len(targets) :])
        if len(set(targets)) < len(targets):
            raise ValueError(f"two templates would be written to one file: {targets}")
        self.templates = list(map(Template, sources, targets))
        self.input = targets[0] if targets else "input.json"

    def write(self, folder: Path, x: list[float], plain: Mapping[str, Any], places: Places) -> None:
        """`plain` is the input if there is no template."""
        for path in self.files:
            if path.is_dir():
                shutil.copytree(path, folder / path.resolve().name, dirs_exist_ok=True)
            else:
                shutil.copy(path, folder)
        inputs = {each.target: each.fill(x, places) for each in self.templates}
        for name, data in (inputs or {self.input: json.dumps(plain).encode()}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).unlink(missing_ok=True)  # its copy may be read-only
            (folder / name).write_bytes(data)
        for each in self.templates:
            if os.access(each.path, os.X_OK):
                (folder / each.target).chmod(0o755)

    def clear_output(self, folder: Path, output: str) -> bytes | None:
        """A copied result must not pass for this run's. If it is an input too, gives its bytes."""
        path = folder / output
        if not (path.is_file() and path.resolve().is_relative_to(folder.resolve())):
            return None
        if path in (folder / self.input, *(folder / each.target for each in self.templates)):
            return path.read_bytes()
        path.chmod(0o600)  # Windows removes no read-only file
        path.unlink()
        return None

    def filled_lines(self, folder: Path) -> dict[str, list[str]]:
        found = {}
        for name, blank in {t.target: t.data for t in self.templates}.items() or [
            (self.input, b"{{")
        ]:
            if (folder / name).is_file():
                filled, before = (
                    decode(d).splitlines() for d in ((folder / name).read_bytes(), blank)
                )
                pairs = enumerate(zip(filled, before, strict=False), 1)
                found[name] = [
                    f"{number:>5}  {line}" for number, (line, was) in pairs if "{{" in was
                ]
        return found

    def digests(self, scripts: Sequence[Path]) -> dict[str, str]:
        found = {}
        for each in self.templates:
            text = "\n".join(decode(each.data).splitlines())
            found[f"the template {each.target}"] = hashlib.sha256(text.encode()).hexdigest()
        for path in [*scripts, *self.files]:
            if path.is_dir():
                parts = [(str(file.relative_to(path)), _digest(file)) for file in _within(path)]
                found[f"the folder {path.name}"] = hashlib.sha256(repr(parts).encode()).hexdigest()
            elif digest := _digest(path):
                found[f"the file {path.name}"] = digest
        return found

    def sources(self) -> list[Path]:
        inner = [file for path in self.files if path.is_dir() for file in _within(path)]
        return [*self.files, *inner, *(each.path for each in self.templates)]

    def _natural_place(self, template: Path) -> str:
        """One that lies in a copied folder replaces its own copy."""
        for path in self.files:
            if path in template.parents:
                return str(path.resolve().name / template.relative_to(path))
        return template.name


def _paths(given: Any, label: str) -> list[PathLike]:
    if isinstance(given, str | os.PathLike):
        return [given] if given else []
    paths = list(given or ()) if given is None or hasattr(given, "__iter__") else [None]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(f"{label} must be a path or a list of paths, not {given!r}")
    return paths  # type: ignore[return-value]


def _within(folder: Path) -> list[Path]:
    walk = os.walk(folder, followlinks=True)
    files = (Path(root, name) for root, _, names in walk for name in names)
    return sorted(file for file in files if "__pycache__" not in file.relative_to(folder).parts)


def _digest(path: Path) -> str:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
