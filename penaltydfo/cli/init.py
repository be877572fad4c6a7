"""The command that writes a first file."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from penaltydfo.cli import first_files
from penaltydfo.cli.console import (
    fail,
    plain_errors,
)
from penaltydfo.readers.study_file import names_a_study
from penaltydfo.report.render import terminal


def init(
    model: Annotated[Path, typer.Argument(help="A .toml or a .py file.")] = Path("model.py"),
) -> None:
    """Write a small study or model file to start from."""
    texts = {model: first_files.MODEL}
    if names_a_study(model):
        code = model.with_name(f"{model.stem}_simulation.py")
        function = json.dumps(f"{code.name}:simulate", ensure_ascii=False)
        texts = {
            model: first_files.STUDY.replace("{function}", function),
            code: first_files.SIMULATION,
        }
    with plain_errors():
        for path in filter(Path.exists, texts):
            fail(f"{path} already exists, and was left untouched")
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        written = " and ".join(map(str, texts))
        terminal.say(f"Wrote {written}. Next: penaltydfo solve {shlex.quote(str(model))}")
