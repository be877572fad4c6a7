"""How a problem is to be solved: one table of settings, for all the front ends."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any

from penaltydfo.options import Constants, Options, resolve

DEFAULT_TOLERANCE = 1e-6
_USUAL_GAP = "1%"  # of a front or a yield, which have no certificate
_EVALUATIONS_PER_POINT = 200  # the default budget is this times a problem's effort


def positive_number(value: Any, label: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{label} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{label} must be positive and finite, not {value!r}")
    return float(value)


def positive_count(value: Any, label: str) -> int:
    if not positive_number(value, label).is_integer():
        raise ValueError(f"{label} must be a whole number, not {value!r}")
    return int(value)


def _tolerance(value: Any, label: str) -> float | str:
    is_auto = isinstance(value, str) and value == "auto"
    return value if is_auto else positive_number(value, f'{label} (or "auto")')


def _gap(value: Any, label: str) -> float | str:
    """A percentage stays text."""
    if isinstance(value, str):
        return percentage(value, label, "the objective's")
    return positive_number(value, label)


def share_of(percent: str) -> float:
    return float(percent[:-1]) / 100


def percentage(value: str, label: str, whose: str) -> str:
    if not (found := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*%\s*", value)):
        raise ValueError(
            f'{label} must be a number in {whose} units, or a percentage such as "0.5%", '
            f"not {value!r}"
        )
    if not 0 < (percent := float(found[1] + (found[2] or ""))) < 100:
        raise ValueError(f"{label} must lie between 0% and 100%, not {value!r}")
    return f"{percent:.15g}%"


def _one_of(*choices: str) -> Callable[[Any, str], str]:
    def read(value: Any, label: str) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{label} must be {' or '.join(map(repr, choices))}, not {value!r}")
        return value

    return read


def _path(value: Any, label: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{label} must be a path, not {value!r}")
    return Path(value)


def _function(value: Any, label: str) -> Any:
    if not callable(value):
        raise TypeError(f"{label} must be a function, not {type(value).__name__}")
    return value


def _workers(value: Any, label: str) -> Any:
    is_pool = callable(value) or hasattr(value, "submit") or hasattr(value, "get_executor")
    return value if is_pool else positive_count(value, f"{label} (a count or an executor)")


def _setting(default: Any, read: Callable[[Any, str], Any] | None, meaning: str) -> Any:
    return field(default=default, metadata={"read": read, "meaning": meaning})


@dataclass(frozen=True)
class Settings:
    """The fields are the keywords of `minimize`, validated."""

    tol: float | str = _setting(DEFAULT_TOLERANCE, _tolerance, "A number, or auto.")
    gap_tol: float | str | None = _setting(
        None, _gap, "Stop once no more than this is left to gain, such as 0.5%."
    )
    feasibility_tol: float | None = _setting(None, positive_number, "The violation allowed.")
    max_evals: int | None = _setting(
        None, positive_count, "The budget; by default 200 (n + 1) for a plain job."
    )
    starts: int = _setting(1, positive_count, "The most local searches to run.")
    penalty: str = _setting("l1", _one_of("l1", "linf"), "The penalty's norm: l1 or linf.")
    preset: str = _setting("default", _one_of("default", "paper"), "default, or paper.")
    options: Options | None = _setting(None, None, "Constants of the algorithm.")
    on_error: str = _setting("raise", _one_of("raise", "skip"), "What an exception does.")
    journal: Any = _setting(None, _path, "Record each run here, and resume from here.")
    accept_changes: bool = _setting(False, None, "Use the journal of a changed model.")
    workers: Any = _setting(1, _workers, "Evaluations to run at once.")
    batch_size: int | None = _setting(None, positive_count, "Points for an executor at once.")
    callback: Callable[[Any], Any] | None = _setting(None, _function, "Sees each iteration.")

    def __post_init__(self) -> None:
        for each in fields(self):
            value, read = getattr(self, each.name), each.metadata["read"]
            if read and not (value is None and each.default is None):
                object.__setattr__(self, each.name, read(value, each.name))
        resolve(self.preset, self.options)

    @property
    def constants(self) -> Constants:
        return resolve(self.preset, self.options)

    @property
    def is_auto(self) -> bool:
        return isinstance(self.tol, str)

    @property
    def tolerance(self) -> float:
        return DEFAULT_TOLERANCE if isinstance(self.tol, str) else self.tol

    def wanted_gap(self, objective: float) -> float:
        """At a design with this objective."""
        if isinstance(self.gap_tol, str):
            return share_of(self.gap_tol) * abs(objective)
        return self.gap_tol or 0.0

    def for_a_trade_off(self) -> "Settings":
        if isinstance(self.gap_tol, float):
            raise ValueError(
                "with two objectives gap_tol is a share of each one's range, so give it as a "
                'percentage, such as "1%"'
            )
        return self.with_a_gap()

    def with_a_gap(self) -> "Settings":
        return replace(self, gap_tol=self.gap_tol or _USUAL_GAP)

    def budget(self, effort: int) -> int:
        return self.max_evals or _EVALUATIONS_PER_POINT * effort


MEANINGS: Mapping[str, str] = {each.name: each.metadata["meaning"] for each in fields(Settings)}
# Those that say when a study is finished. They belong to it, and hold for `ask` too.
OF_A_STUDY = ("tol", "gap_tol", "feasibility_tol", "max_evals", "starts")


def given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The settings among these that are not None."""
    return {name: keywords[name] for name in MEANINGS if keywords.get(name) is not None}
