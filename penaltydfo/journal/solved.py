"""How a problem was solved: the settings that a journal keeps with a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from penaltydfo.journal.header import Header
from penaltydfo.journal.lines import Stored
from penaltydfo.options import Options
from penaltydfo.problem.noise import plain_noise, read_noise
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import OF_A_STUDY, Settings, given
from penaltydfo.problem.variables.number_format import Grid
from penaltydfo.support.arrays import finite_or_none


def how_it_was_solved(problem: Problem, settings: Settings, stated: Settings | None) -> Header:
    """The settings in force, and a study's own at the time."""
    scale = finite_or_none(problem.variables.scale)
    return {
        "stated": stated and _as_stated(problem, stated),
        "settings": _plain(settings, (*OF_A_STUDY, "penalty", "preset")),
        "options": {
            name: str(v) for name, v in vars(settings.options or Options()).items() if v is not None
        },
        "noise": plain_noise(problem.noise),
    } | ({"scale": scale} if any(scale) else {})


def is_solved_alike(stored: Stored, now: Header) -> bool:
    """Whether these settings would end where it has. A larger budget changes no single verdict."""
    then, settings = stored.how, dict(now["settings"])
    if stored.is_verdict and settings["starts"] == 1:
        budget = settings.pop("max_evals", None)
        settings |= given({"max_evals": then["settings"].get("max_evals")})
        if budget not in (None, settings.get("max_evals")) and budget < stored.runs:
            return False
    keys = ("options", "noise", "scale") if stored.kept else ("options", "noise")
    return settings == then["settings"] and all(then.get(key) == now.get(key) for key in keys)


def is_stated_alike(stored: Stored, problem: Problem, stated: Settings) -> bool:
    """Whether the study's own settings are as they were, whatever flags its solve had."""
    return bool(stored.how["stated"] == _as_stated(problem, stated))


def as_it_was_solved(
    header: Header, problem: Problem, stated: Settings
) -> tuple[Problem, Settings]:
    """A study with its program's formats and, while nothing has changed, its last solve's flags."""
    try:
        if formats := header.get("formats"):
            problem = problem.on(Grid.of_names(formats, problem.all_variables.names))
        solved = header.get("solved", {})
        if solved.get("stated") != _as_stated(problem, stated):
            return problem, stated
        options: dict[str, Any] = {
            k: v == "True" if v in ("True", "False") else float(v)
            for k, v in solved["options"].items()
        }
        keywords = {
            name: solved["settings"].get(name) for name in (*OF_A_STUDY, "penalty", "preset")
        }
        noise = read_noise(solved["noise"], tuple(solved["noise"]))
        return replace(problem, noise=noise), Settings(
            **given(keywords), options=Options(**options)
        )
    except (KeyError, TypeError, AttributeError):
        raise ValueError("the study's journal is damaged: its last header is malformed") from None


def _as_stated(problem: Problem, stated: Settings) -> dict[str, Any]:
    noise = {"noise": problem.stated_noise} if problem.stated_noise else {}
    return _plain(stated, OF_A_STUDY) | noise


def _plain(settings: Settings, names: Sequence[str]) -> dict[str, Any]:
    return given({name: getattr(settings, name) for name in names})
