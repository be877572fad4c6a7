"""What a journal says of its problem, and whether the problem in hand may use it."""

from pathlib import Path
from typing import Any, NamedTuple

from penaltydfo.errors import JournalError
from penaltydfo.journal.lines import Contents
from penaltydfo.problem.designs import NamedBox
from penaltydfo.problem.problem import Problem
from penaltydfo.readers.fingerprint import fingerprint
from penaltydfo.support.arrays import finite_or_none
from penaltydfo.support.text import listing

ACCEPT = (
    "To go on, pass --accept-changes (accept_changes=True in Python), and its values are used as "
    "long as fresh ones agree with them; or give another journal path"
)
_SIMULATION = ("fingerprint", "ingredients")
_FOR_READERS = ("limits", "file")  # keys that only `inspect` needs

Header = dict[str, Any]


class Change(NamedTuple):
    is_doubtful: bool  # whether the recorded values may no longer hold
    unaccepted: str = ""  # what may have changed without the user's leave
    restatement: Header | None = None  # of a study, which leaves those values as they are


def describe(problem: Problem, ingredients: dict[str, str] | None, last: Header | None) -> Header:
    variables = problem.variables
    header: Header = {
        "names": variables.names, "x0": variables.x0.tolist(),
        "lower": finite_or_none(variables.lower), "upper": finite_or_none(variables.upper),
        "h": problem.h_name, "fingerprint": None,
    }  # fmt: skip
    if ingredients is None:
        header |= _part(last or {}, _SIMULATION)
    else:
        header["fingerprint"] = fingerprint(problem)
    extras: Header = {"ingredients": ingredients, "file": problem.file}
    if problem.aim and isinstance(problem.box, NamedBox):
        shapes = {name: list(shape) for name, shape in problem.box.shapes.items()}
        extras |= {"aim": problem.aim.as_json(), "units": problem.aim.units, "shapes": shapes}
    else:
        own = [each for each in problem.limits if each.source and each.label.endswith("]")]
        extras["limits"] = {
            each.label: [finite_or_none(each.lower), finite_or_none(each.upper)] for each in own
        }
    return header | {key: value for key, value in extras.items() if value}


def mismatch(path: Path, difference: str) -> JournalError:
    return JournalError(f"{path} is the journal of a different problem: {difference}")


def compare(
    contents: Contents, now: Header, problem: Problem, accept_changes: bool, path: Path
) -> Change:
    """Raises JournalError if it may not."""
    then = contents.header or {}
    differs = any(then.get(key) != now[key] for key in now if key not in _FOR_READERS)
    if not contents.entries:
        return Change(differs)
    if ("aim" in then) != ("aim" in now):
        raise mismatch(path, "one of the two is a study")
    if len(then["x0"]) != len(now["x0"]):
        raise mismatch(path, f"it has {len(then['x0'])} variables, not {len(now['x0'])}")
    if (then.get("h") is None) != (now["h"] is None):
        raise mismatch(path, "one of the two is a composite problem")
    restatement = None
    if problem.aim:
        if sorted(then["names"]) != sorted(now["names"]) and not accept_changes:
            raise mismatch(path, f"its variables are {listing(then['names'])}. {ACCEPT}")
        # Runs that were told have no fingerprint: the user vouches for them.
        simulation = _part(then if then.get("fingerprint") else now, _SIMULATION)
        if differs:
            stated = {key: value for key, value in now.items() if key not in _SIMULATION}
            restatement = stated | simulation | {"restated": True}
        then, differs = (
            now | {"ingredients": {}} | simulation,
            simulation != _part(now, _SIMULATION),
        )
    if accept_changes:  # perhaps of something that we cannot see
        return Change(True, "", restatement)
    if not problem.aim:
        _compare_statements(contents, now, problem, path)
    changed = _changed_parts(then, now, problem)
    if changed and problem.file:
        have = "have" if changed[1:] else "has"
        raise JournalError(f"{listing(changed)} {have} changed since {path} was written. {ACCEPT}")
    # Release 0.1.0 did not record the ingredients.
    return Change(differs, (changed or ["the model"])[-1] * differs, restatement)


def _compare_statements(contents: Contents, now: Header, problem: Problem, path: Path) -> None:
    for key, what in (("x0", "x0"), ("lower", "bounds"), ("upper", "bounds"), ("h", "h")):
        if (contents.header or {}).get(key) != now[key]:
            raise mismatch(path, f"its {what} differed. {ACCEPT}")
    labels = {source.label for source in problem.box.sources}
    latest = next((entry.answer for entry in reversed(contents.entries) if not entry.failure), "")
    if any(label.endswith((")", "]")) and label not in labels for label in latest):
        raise mismatch(path, f"its constraints differed. {ACCEPT}")


def _changed_parts(then: Header, now: Header, problem: Problem) -> list[str]:
    changed = []
    if then.get("fingerprint") != now["fingerprint"]:
        changed.append("the model file" if problem.model else "the function")
    if isinstance(before := then.get("ingredients"), dict):
        digests = now.get("ingredients", {})
        changed += [name for name in before | digests if before.get(name) != digests.get(name)]
    return changed


def _part(header: Header, keys: tuple[str, ...]) -> Header:
    return {key: header[key] for key in keys if key in header}
